//! The messages of the route that gives the gateway its keys, for both ends.

use oxirush_security::nas_5gs::{KAusf, ResStar};
use oxirush_security::nas_eps::KAsme;
use s1n2_keys::{Challenge, KeyError, Keys, Plmn};
use serde::{Deserialize, Serialize};

use super::client::Answer;
use crate::problem::Problem;

pub(crate) const PATH: &str = "/api/v1/keys";

#[derive(Serialize, Deserialize)]
pub(crate) struct KeyRequest {
    imsi: String,
    /// `MCC-MNC`
    serving_network: String,
    rand: String,
    autn: String,
    res: String,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct KeyAnswer {
    res_star: String,
    kasme: String,
    kausf: String,
}

impl KeyRequest {
    pub(crate) fn new(challenge: &Challenge) -> Self {
        Self {
            imsi: challenge.imsi.digits(),
            serving_network: format!("{}-{}", challenge.plmn.mcc(), challenge.plmn.mnc()),
            rand: hex::encode(challenge.rand),
            autn: hex::encode(challenge.autn),
            res: hex::encode(&challenge.res),
        }
    }

    pub(crate) fn challenge(&self) -> Option<Challenge> {
        let (mcc, mnc) = self.serving_network.split_once('-')?;
        Some(Challenge {
            imsi: self.imsi.parse().ok()?,
            plmn: Plmn::new(mcc, mnc).ok()?,
            rand: octets(&self.rand)?,
            autn: octets(&self.autn)?,
            res: octets(&self.res)?,
        })
    }
}

impl KeyAnswer {
    pub(crate) fn new(keys: &Keys) -> Self {
        Self {
            res_star: hex::encode(keys.res_star.as_octets()),
            kasme: hex::encode(keys.kasme.as_octets()),
            kausf: hex::encode(keys.kausf.as_octets()),
        }
    }

    fn keys(&self) -> Option<Keys> {
        Some(Keys {
            res_star: ResStar::new(&octets(&self.res_star)?),
            kasme: KAsme::new(&octets(&self.kasme)?),
            kausf: KAusf::new(&octets(&self.kausf)?),
        })
    }
}

pub(crate) fn problem_of(error: &KeyError) -> Problem {
    match error {
        KeyError::UnknownImsi => Problem::UNKNOWN_IMSI,
        KeyError::WrongAutn => Problem::WRONG_AUTN,
        KeyError::WrongRes => Problem::WRONG_RES,
        KeyError::Unavailable(_) => Problem::STORE,
    }
}

/// Only our own problem documents count as a verdict on the SIM: a proxy's 404 must not bar it.
pub(crate) fn outcome(url: &str, answer: &Answer) -> Result<Keys, KeyError> {
    let unavailable = |why: &dyn std::fmt::Display| KeyError::Unavailable(format!("{url}: {why}"));
    if answer.status == 200 {
        let keys = serde_json::from_slice(&answer.body).ok().as_ref().and_then(KeyAnswer::keys);
        return keys.ok_or_else(|| unavailable(&"the answer is unreadable"));
    }
    let problem =
        Problem::of(answer).ok_or_else(|| unavailable(&format_args!("status {}", answer.status)))?;
    let verdicts = [KeyError::UnknownImsi, KeyError::WrongAutn, KeyError::WrongRes];
    Err(verdicts
        .into_iter()
        .find(|error| problem_of(error) == problem)
        .unwrap_or_else(|| unavailable(&problem)))
}

fn octets<T: hex::FromHex>(text: &str) -> Option<T> {
    T::from_hex(text).ok()
}
