//! The gateway's look-up in a local store.

use anyhow::Context;
use oxirush_security::Rand;
use oxirush_security::milenage::{Amf, Sqn};
use s1n2_auth::KeySource;
use s1n2_keys::{Challenge, Plmn};

use crate::{Figures, Scale, record, server};

pub(crate) fn measure(scale: &Scale, figures: &mut Figures) -> anyhow::Result<()> {
    let folder = server::site("")?;
    server::provision(folder.path(), "subscriber", scale.sims)?;
    let source = KeySource::open(&Default::default(), folder.path())?;
    let (rand, plmn) = ([7; 16], Plmn::new("001", "01")?);
    let vector = crate::peer::card().authentication_vector(
        &Rand::new(&rand),
        &Sqn::new(&[1; 6]),
        &Amf::new(&[0x80, 0]),
    );
    let (autn, res) = (*vector.autn().as_octets(), vector.xres().as_octets());
    let challenge = |number| {
        Ok(Challenge { imsi: crate::imsi(number, scale.sims).parse()?, plmn, rand, autn, res: res.into() })
    };
    let challenges: Vec<_> = (0..scale.sims).map(challenge).collect::<anyhow::Result<_>>()?;
    let mut costs = Vec::new();
    for _ in 0..scale.repeats {
        let before = server::cpu_seconds(std::process::id())?;
        for challenge in &challenges {
            source.answer_now(challenge).context("SQLite answers at once")??;
        }
        costs.push((server::cpu_seconds(std::process::id())? - before) * 1e6 / scale.sims as f64);
    }
    record(figures, "key_lookup_microseconds", costs.into_iter());
    Ok(())
}
