//! A phone's own requests for QoS (TS 24.301 6.5.3, 6.5.4), passed on as PDU session modifications.

use oxirush_nas::nas_5gs::{QosPacketFilter, QosRule, QosRuleOpCode};
use oxirush_nas::nas_eps::{Tft, TftOperation};

use super::Session;
use crate::ids::{Pti, Qfi};
use crate::phone::Call;
use crate::wire::causes::esm as cause;
use crate::wire::eps::esm::{self, Refused};
use crate::wire::eps::parse::ResourceRequest;
use crate::wire::filters;
use crate::wire::fivegs::gsm::{self, FlowRequest};
use crate::{Failure, qos};

impl Session {
    pub(super) fn owes_resources(&self) -> bool {
        matches!(self.owed, Some((Refused::Allocation | Refused::Modification, _)))
    }

    /// The operations on QoS rules that a traffic flow aggregate amounts to, or the ESM cause if none does.
    fn rules_for(&self, traffic: &Tft, qfi: Qfi) -> Result<Vec<QosRule>, u8> {
        let given = &traffic.packet_filters;
        if matches!(traffic.operation, TftOperation::Create | TftOperation::AddFilters) {
            let filters =
                (1..).zip(given).map(|(id, filter)| filters::to_5gs(filter, id)).collect::<Option<_>>();
            let precedence =
                given.iter().filter_map(|filter| filter.precedence).min().ok_or(cause::TFT_SYNTAX)?;
            let rule = QosRule::new(0, QosRuleOpCode::Create)
                .with_precedence(precedence)
                .with_qfi(qfi.0)
                .with_segregation(false);
            return Ok(vec![rule.with_packet_filters(filters.ok_or(cause::TFT_SYNTAX)?)]);
        }
        let mut rules = Vec::new();
        for rule in self.rules.0.iter().filter(|rule| rule.qfi == qfi) {
            let named = rule.filters.iter().filter_map(|ours| {
                Some((
                    ours.id,
                    given.iter().find(|theirs| ours.place.is_some_and(|(id, _)| id == theirs.identifier))?,
                ))
            });
            let (operation, filters): (_, Option<Vec<_>>) = match (traffic.operation, named.clone().count()) {
                (TftOperation::DeleteFilters, count) if count == rule.filters.len() => {
                    (QosRuleOpCode::Delete, None)
                }
                (TftOperation::Delete, _) => (QosRuleOpCode::Delete, None),
                (_, 0) => continue,
                (TftOperation::DeleteFilters, _) => (
                    QosRuleOpCode::ModifyDelete,
                    Some(named.map(|(identifier, _)| QosPacketFilter::Delete { identifier }).collect()),
                ),
                _ => {
                    let filters =
                        named.map(|(id, theirs)| filters::to_5gs(theirs, id)).collect::<Option<_>>();
                    (QosRuleOpCode::ModifyAdd, Some(filters.ok_or(cause::TFT_SYNTAX)?))
                }
            };
            let operation = QosRule::new(rule.id, operation);
            rules.push(match filters {
                Some(filters) => operation
                    .with_packet_filters(filters)
                    .with_precedence(rule.precedence)
                    .with_qfi(qfi.0)
                    .with_segregation(false),
                None => operation,
            });
        }
        let changes_filters = !matches!(traffic.operation, TftOperation::NoOperation | TftOperation::Ignore);
        if rules.is_empty() && changes_filters { Err(cause::TFT_SEMANTICS) } else { Ok(rules) }
    }
}

impl Call<'_> {
    pub(super) fn request_resources(&mut self, pti: Pti, request: ResourceRequest) {
        let kind = if request.allocation { Refused::Allocation } else { Refused::Modification };
        match self.pass_on(request) {
            Ok(at) => self.phone.sessions[at].owed = Some((kind, pti)),
            Err(why) => {
                self.tell(esm::reject(kind, pti, why, None));
                self.report(
                    "bearer_resources",
                    self.gw.now,
                    Some(Failure::new("refused", format!("refused with ESM cause #{why}"))),
                );
            }
        }
    }

    fn pass_on(&mut self, request: ResourceRequest) -> Result<usize, u8> {
        let found = self.find_bearer(request.ebi).filter(|&(at, bearer)| {
            self.phone.sessions[at].is_active() && (bearer == 0 || !request.allocation)
        });
        let (at, bearer) = found.ok_or(cause::INVALID_IDENTITY)?;
        let session = &self.phone.sessions[at];
        if session.request.is_some() || session.owed.is_some() {
            return Err(cause::COLLISION);
        }
        // QFI 0 asks for a new flow.
        let qfi = if request.allocation { Qfi(0) } else { session.bearers[bearer].qfi };
        let traffic = request.traffic.ok_or(cause::TFT_SYNTAX)?;
        let rules = session.rules_for(&traffic, qfi)?;
        let flow = request.qos.map(|(qci, gbr)| FlowRequest {
            qfi: qfi.0,
            five_qi: qos::five_qi(qci, &self.gw.config),
            gbr,
        });
        if rules.is_empty() && flow.is_none() {
            return Err(cause::TFT_SEMANTICS);
        }
        let why = matches!(traffic.operation, TftOperation::Delete | TftOperation::DeleteFilters)
            .then_some(cause::REGULAR);
        let psi = session.psi;
        self.ask_core(at, false, |pti| gsm::modification_request(psi, pti, &rules, flow, why))
            .then_some(at)
            .ok_or(cause::QOS_NOT_ACCEPTED)
    }
}
