//! Accounting (RFC 2866): keeps each session's record up to date.

use std::net::Ipv4Addr;

use super::listener::Request;
use super::packet::{Attribute, Reply, code};
use crate::id::Id;
use crate::log::{event, masked};
use crate::session;
use crate::store::{Record, Store, StoreError, Table};

const START: u32 = 1;
const STOP: u32 = 2;
const INTERIM: u32 = 3;
const ON: u32 = 7;
const OFF: u32 = 8;

/// The error is the reason for sending nothing. A store that fails is not one: the client would
/// only send the same again.
pub(super) async fn answer<'a>(store: &Store, request: &'a Request) -> Result<Reply<'a>, &'static str> {
    let Request { packet, src_ip, trace, .. } = request;
    let acct_id = packet.first(Attribute::AcctSessionId).filter(|id| !id.is_empty());
    let malformed = |reason: &str| {
        event!(WARN, trace, "RADIUS_PARSE_ERR", "an accounting request is incomplete", %src_ip, reason);
        "malformed"
    };
    match packet.number(Attribute::AcctStatusType).ok_or_else(|| malformed("no Acct-Status-Type"))? {
        status @ (START | STOP | INTERIM) => {
            let acct_id = acct_id.ok_or_else(|| malformed("no Acct-Session-Id"))?;
            let report = Report::new(store, request, acct_id);
            match status {
                START => report.start().await,
                INTERIM => report.interim().await,
                _ => report.stop().await,
            }
        }
        status @ (ON | OFF) => {
            let nas_ip_address = address(request, Attribute::NasIpAddress).unwrap_or_default();
            let nas_identifier =
                &*String::from_utf8_lossy(packet.first(Attribute::NasIdentifier).unwrap_or_default());
            match status {
                ON => {
                    event!(INFO, trace, "ACCT_ON", "a client has started", %src_ip, nas_ip_address, nas_identifier)
                }
                _ => {
                    event!(INFO, trace, "ACCT_OFF", "a client is stopping", %src_ip, nas_ip_address, nas_identifier)
                }
            }
        }
        code => {
            event!(WARN, trace, "RADIUS_UNKNOWN_CODE", "the Acct-Status-Type is not served", %src_ip, %code);
            return Err("unknown_code");
        }
    }
    Ok(request.reply(code::ACCOUNTING_RESPONSE))
}

/// A request about one session.
struct Report<'a> {
    store: &'a Store,
    request: &'a Request,
    acct_id: String,
    class: Option<Id>,
}

impl<'a> Report<'a> {
    fn new(store: &'a Store, request: &'a Request, acct_id: &[u8]) -> Self {
        // Escaped and not replaced, so that two binary identifiers stay apart.
        let acct_id = str::from_utf8(acct_id).map_or_else(|_| acct_id.escape_ascii().to_string(), Into::into);
        Self { store, request, acct_id, class: request.packet.all(Attribute::Class).find_map(Id::parse) }
    }

    async fn start(&self) {
        let Request { src_ip, trace, .. } = self.request;
        match self.seen().await.as_deref() {
            None => {}
            Some("stop") => self.out_of_sequence("start_after_stop"),
            Some(_) => return self.duplicate(),
        }
        self.mark("start").await;
        let changes = self
            .addresses()
            .with("start_time", crate::unix_time().to_string())
            .with("acct_id", &*self.acct_id);
        let imsi = self.imsi(self.update(changes).await, Missing::NotFound);
        event!(INFO, trace, "ACCT_START", "a session has started", %src_ip, imsi, acct_session_id = self.acct_id);
    }

    async fn interim(&self) {
        let Request { src_ip, trace, .. } = self.request;
        let (input_octets, output_octets) = self.octets();
        let mark = format!("interim:{input_octets}:{output_octets}");
        match self.seen().await.as_deref() {
            None | Some("stop") => self.out_of_sequence("no_start_received"),
            Some(seen) if seen == mark => return self.duplicate(),
            Some(_) => {}
        }
        self.mark(&mark).await;
        let changes = self
            .addresses()
            .with("input_octets", input_octets.to_string())
            .with("output_octets", output_octets.to_string());
        let (imsi, acct_session_id) =
            (self.imsi(self.update(changes).await, Missing::Expired), &self.acct_id);
        event!(INFO, trace, "ACCT_INTERIM", "a session goes on", %src_ip, imsi, acct_session_id, input_octets, output_octets);
    }

    async fn stop(&self) {
        let Request { packet, src_ip, trace, .. } = self.request;
        if self.seen().await.as_deref() == Some("stop") {
            return;
        }
        self.mark("stop").await;
        let session = match self.class {
            Some(id) => session::end(self.store, id).await,
            None => Ok(None),
        };
        let (imsi, acct_session_id) = (self.imsi(session, Missing::Expired), &self.acct_id);
        let (input_octets, output_octets) = self.octets();
        let session_time = packet.number(Attribute::AcctSessionTime).unwrap_or_default();
        event!(INFO, trace, "ACCT_STOP", "a session has ended", %src_ip, imsi, acct_session_id, input_octets, output_octets, session_time);
    }

    async fn seen(&self) -> Option<String> {
        self.logged(self.store.get_text(&Table::ACCOUNTING_SEEN.key(&self.acct_id)).await)?
    }

    async fn mark(&self, mark: &str) {
        self.logged(
            self.store.put_text(Table::ACCOUNTING_SEEN.key(&self.acct_id), mark.into(), session::LIFE).await,
        );
    }

    async fn update(&self, changes: Record) -> Result<Option<Record>, StoreError> {
        let Some(id) = self.class else { return Ok(None) };
        session::update(self.store, id, changes).await
    }

    fn addresses(&self) -> Record {
        let record = Record::default().with("nas_ip", self.request.src_ip.to_string());
        address(self.request, Attribute::FramedIpAddress)
            .into_iter()
            .fold(record, |record, ip| record.with("client_ip", ip))
    }

    fn octets(&self) -> (u64, u64) {
        let number = |attribute| u64::from(self.request.packet.number(attribute).unwrap_or_default());
        (
            number(Attribute::AcctInputGigawords) << 32 | number(Attribute::AcctInputOctets),
            number(Attribute::AcctOutputGigawords) << 32 | number(Attribute::AcctOutputOctets),
        )
    }

    /// The best name of the subscriber for the log. Also logs that the session is missing, if it is.
    fn imsi(&self, session: Result<Option<Record>, StoreError>, missing: Missing) -> String {
        let Request { packet, src_ip, trace, .. } = self.request;
        let class_uuid = self.class.map(|id| id.to_string()).unwrap_or_default();
        match (self.logged(session), missing) {
            (Some(Some(session)), _) if session.get("imsi").is_some() => {
                return masked(session.text("imsi").as_bytes());
            }
            (Some(None), Missing::Expired) if self.class.is_some() => {
                event!(WARN, trace, "ACCT_SESSION_EXPIRED", "the session is gone", %src_ip, class_uuid);
            }
            (Some(None), _) => {
                event!(WARN, trace, "ACCT_SESSION_NOT_FOUND", "no session has this Class", %src_ip, class_uuid)
            }
            _ => {}
        }
        match packet.first(Attribute::UserName).filter(|name| !name.is_empty()) {
            Some(name) => masked(imsi_in(name).unwrap_or(name)),
            None if self.class.is_some() => class_uuid,
            None => "unknown".into(),
        }
    }

    fn duplicate(&self) {
        let Request { src_ip, trace, .. } = self.request;
        event!(WARN, trace, "ACCT_DUPLICATE_START", "this was reported before", %src_ip, acct_session_id = self.acct_id);
    }

    fn out_of_sequence(&self, reason: &str) {
        let Request { src_ip, trace, .. } = self.request;
        event!(WARN, trace, "ACCT_SEQUENCE_ERR", "a report is out of order", %src_ip, acct_session_id = self.acct_id, reason);
    }

    fn logged<T>(&self, result: Result<T, StoreError>) -> Option<T> {
        let Request { src_ip, trace, .. } = self.request;
        result
            .inspect_err(|error| event!(ERROR, trace, "DB_WRITE_ERR", "the store failed", %src_ip, %error))
            .ok()
    }
}

/// What it means that a Class names no session.
enum Missing {
    NotFound,
    Expired,
}

fn address(request: &Request, attribute: Attribute) -> Option<String> {
    request.packet.number(attribute).map(|address| Ipv4Addr::from(address).to_string())
}

fn imsi_in(user_name: &[u8]) -> Option<&[u8]> {
    let digits = match user_name.split(|octet| *octet == b'@').next()? {
        [b'0' | b'6', digits @ ..] if digits.len() == 15 => digits,
        digits => digits,
    };
    (digits.len() == 15 && digits.iter().all(u8::is_ascii_digit)).then_some(digits)
}
