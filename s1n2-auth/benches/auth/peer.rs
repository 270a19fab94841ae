//! Phones behind one access point. They share no code with the server.

use std::net::UdpSocket;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};
use oxirush_security::milenage::{K, Milenage, Opc};
use oxirush_security::{Autn, Rand};
use sha1::Sha1;
use sha2::Sha256;

pub(crate) const KI: [u8; 16] = [0x11; 16];
pub(crate) const OPC: [u8; 16] = [0x22; 16];
pub(crate) const SECRET: &str = "secret";
const AKA: u8 = 23;
const AKA_PRIME: u8 = 50;

pub(crate) fn card() -> Milenage {
    Milenage::new(&K::new(&KI), &Opc::new(&OPC))
}

/// Authenticates each IMSI, `window` at a time, and fails unless all get the right key.
pub(crate) fn authenticate(port: u16, imsis: impl Iterator<Item = String>, window: u8) -> anyhow::Result<()> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.connect(("127.0.0.1", port))?;
    socket.set_read_timeout(Some(Duration::from_secs(10)))?;
    let mut waiting = imsis.zip([(0, AKA), (6, AKA_PRIME)].into_iter().cycle());
    let mut start = |slot| {
        let (imsi, (prefix, method)) = waiting.next()?;
        let identity = format!("{prefix}{imsi}@wlan.mnc001.mcc001.3gppnetwork.org").into_bytes();
        let mut phone = Phone { method, identity, authenticator: [0; 16], msk: Vec::new() };
        let request = phone.request(slot, &eap_response(0, &[&[1], &phone.identity]), None);
        Some(socket.send(&request).map(|_| phone))
    };
    // The RADIUS Identifier is the phone's slot.
    let mut phones = (0..window).map(|slot| start(slot).transpose()).collect::<Result<Vec<_>, _>>()?;
    let mut buffer = [0; 4096];
    while phones.iter().any(Option::is_some) {
        let length = socket.recv(&mut buffer).context("the server does not answer")?;
        let (slot, reply) = (buffer[1], &buffer[..length]);
        let phone = &mut phones[usize::from(slot)];
        match phone.as_mut().context("a reply to nobody")?.take(reply)? {
            Some(request) => drop(socket.send(&request)?),
            None => *phone = start(slot).transpose()?,
        }
    }
    Ok(())
}

struct Phone {
    method: u8,
    identity: Vec<u8>,
    authenticator: [u8; 16],
    msk: Vec<u8>,
}

impl Phone {
    fn request(&mut self, slot: u8, eap: &[u8], state: Option<&[u8]>) -> Vec<u8> {
        self.authenticator = rand::random();
        let mut packet = [&[1, slot, 0, 0][..], &self.authenticator].concat();
        let fixed = [
            (80, &[0; 16][..]),
            (1, &self.identity),
            (30, b"02-00-00-00-00-02:CORP"),
            (32, b"ap1"),
            (79, eap),
        ];
        for (kind, value) in fixed.into_iter().chain(state.map(|state| (24, state))) {
            packet.extend([kind, 2 + value.len() as u8].iter().chain(value));
        }
        let length = packet.len() as u16;
        packet[2..4].copy_from_slice(&length.to_be_bytes());
        let signature = hmac::<Hmac<Md5>>(SECRET.as_bytes(), &packet);
        packet[22..38].copy_from_slice(&signature);
        packet
    }

    /// The next request, or nothing after an accept.
    fn take(&mut self, reply: &[u8]) -> anyhow::Result<Option<Vec<u8>>> {
        let signed = [&reply[..4], &self.authenticator, &reply[20..], SECRET.as_bytes()].concat();
        ensure!(Md5::digest(signed)[..] == reply[4..20], "the Response Authenticator is wrong");
        let attributes = split(&reply[20..], 1);
        if reply[0] == 2 {
            let recv_key = attributes
                .iter()
                .find(|(kind, value)| *kind == 26 && value[4] == 17)
                .context("no MPPE key")?
                .1;
            let pad = Md5::digest([SECRET.as_bytes(), &self.authenticator, &recv_key[6..8]].concat());
            let clear: Vec<_> = recv_key[8..].iter().zip(pad).map(|(octet, pad)| octet ^ pad).collect();
            ensure!(self.msk.starts_with(&clear[1..]), "the MPPE key is wrong");
            return Ok(None);
        }
        ensure!(reply[0] == 11, "a phone was rejected");
        let eap = self.answer(find(&attributes, 79)?)?;
        Ok(Some(self.request(reply[1], &eap, Some(find(&attributes, 24)?))))
    }

    fn answer(&mut self, request: &[u8]) -> anyhow::Result<Vec<u8>> {
        let (attributes, head) = (split(&request[8..], 4), [self.method, request[5], 0, 0]);
        match request[5] {
            5 => {
                let (length, padding) = (self.identity.len(), self.identity.len().wrapping_neg() % 4);
                let at_identity = [14, 1 + length.div_ceil(4) as u8, 0, length as u8];
                Ok(eap_response(request[1], &[&head, &at_identity, &self.identity, &[0; 3][..padding]]))
            }
            1 => {
                let (rand, autn) = (&find(&attributes, 1)?[2..], &find(&attributes, 2)?[2..]);
                let usim = card().check_autn(&Rand::from_slice(rand)?, &Autn::from_slice(autn)?)?;
                let k_aut = self.derive(usim.ck().as_octets(), usim.ik().as_octets(), autn);
                let mut response = eap_response(
                    request[1],
                    &[&head, &[3, 3, 0, 64], usim.res().as_octets(), &[11, 5], &[0; 18]],
                );
                let sign = if self.method == AKA { hmac::<Hmac<Sha1>> } else { hmac::<Hmac<Sha256>> };
                let mac = sign(&k_aut, &response);
                response[24..].copy_from_slice(&mac[..16]);
                Ok(response)
            }
            subtype => bail!("an unexpected subtype {subtype}"),
        }
    }

    /// Keeps the MSK, and returns K_aut.
    fn derive(&mut self, ck: &[u8], ik: &[u8], autn: &[u8]) -> Vec<u8> {
        let mut stream = Vec::new();
        if self.method == AKA {
            let mut block = [0; 64];
            block[..20].copy_from_slice(&Sha1::digest([&self.identity, ik, ck].concat()));
            while stream.len() < 96 {
                let mut words = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476, 0xc3d2_e1f0];
                sha1::block_api::compress(&mut words, &[block]);
                stream.extend(words.into_iter().flat_map(u32::to_be_bytes));
                let mut sum = 1;
                for (ours, added) in block[..20].iter_mut().rev().zip(stream.iter().rev()) {
                    sum += u32::from(*ours) + u32::from(*added);
                    (*ours, sum) = (sum as u8, sum >> 8);
                }
            }
            self.msk = stream[32..96].into();
            return stream[16..32].into();
        }
        let bound =
            hmac::<Hmac<Sha256>>(&[ck, ik].concat(), &[b"\x20WLAN\0\x04", &autn[..6], b"\0\x06"].concat());
        for round in 1..=5 {
            let input =
                [&stream[stream.len().saturating_sub(32)..], b"EAP-AKA'", &self.identity, &[round]].concat();
            stream.extend(hmac::<Hmac<Sha256>>(&[&bound[16..], &bound[..16]].concat(), &input));
        }
        self.msk = stream[80..144].into();
        stream[16..48].into()
    }
}

fn eap_response(identifier: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    [&[2, identifier, 0, 4 + body.len() as u8], &body[..]].concat()
}

/// Attributes whose length counts `unit` octets.
fn split(mut octets: &[u8], unit: usize) -> Vec<(u8, &[u8])> {
    let next = || {
        let attribute = octets.split_off(..unit * usize::from(*octets.get(1)?))?;
        Some((*attribute.first()?, attribute.get(2..)?))
    };
    std::iter::from_fn(next).collect()
}

fn find<'a>(attributes: &[(u8, &'a [u8])], wanted: u8) -> anyhow::Result<&'a [u8]> {
    attributes
        .iter()
        .find(|(kind, _)| *kind == wanted)
        .map(|found| found.1)
        .with_context(|| format!("no attribute {wanted}"))
}

fn hmac<M: Mac + KeyInit>(key: &[u8], text: &[u8]) -> Vec<u8> {
    M::new_from_slice(key).expect("HMAC takes any key").chain_update(text).finalize().into_bytes().to_vec()
}
