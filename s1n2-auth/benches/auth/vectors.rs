//! Vectors over HTTP, on each store.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::time::Instant;

use anyhow::Context;
use oxirush_security::{Autn, Rand};

use crate::server::{self, Server};
use crate::valkey::Valkey;
use crate::{Figures, Scale, record};

const CALLERS: u64 = 32;

pub(crate) fn measure(scale: &Scale, figures: &mut Figures) -> anyhow::Result<()> {
    let valkey = Valkey::start().context("valkey-server is not installed")?;
    let mut stores = Vec::new();
    for (name, store, port) in [("sqlite", "subscribers.db".into(), 8080), ("valkey", valkey.url(), 8081)] {
        let folder =
            server::site(&format!("subscribers.store = '{store}'\nvector.listen = '127.0.0.1:{port}'"))?;
        server::provision(folder.path(), "subscriber", scale.sims)?;
        stores.push((name, port, Server::ours(folder.path())?, Vec::new(), folder));
    }
    for _ in 0..scale.repeats.min(3) {
        for (_, port, server, seconds, _) in &mut stores {
            let cpu = || anyhow::Ok(server.cpu_seconds()? + server::cpu_seconds(valkey.child.id())?);
            let (before, started, port) = (cpu()?, Instant::now(), *port);
            std::thread::scope(|scope| {
                let callers: Vec<_> =
                    (0..CALLERS).map(|caller| scope.spawn(move || call(port, caller, scale))).collect();
                callers.into_iter().try_for_each(|caller| caller.join().expect("a caller ends"))
            })?;
            seconds.push([started.elapsed().as_secs_f64(), cpu()? - before]);
        }
    }
    for (name, _, _, seconds, _) in stores {
        for (at, unit) in ["second", "cpu_second"].into_iter().enumerate() {
            let rates = seconds.iter().map(|seconds| (scale.vectors as f64 / seconds[at]).round());
            record(figures, &format!("vectors_per_{unit}_{name}"), rates);
        }
    }
    Ok(())
}

fn call(port: u16, caller: u64, scale: &Scale) -> anyhow::Result<()> {
    let (mut stream, card) = (BufReader::new(TcpStream::connect(("127.0.0.1", port))?), crate::peer::card());
    for number in (caller..scale.vectors).step_by(CALLERS as usize) {
        let body = format!(r#"{{"imsi":"{}"}}"#, crate::imsi(number, scale.sims));
        let request = format!(
            "POST /api/v1/vector HTTP/1.1\r\nHost: bench\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        stream.get_mut().write_all(request.as_bytes())?;
        // The only braces in an answer are those of its body.
        let mut answer = vec![b'{'];
        stream.skip_until(b'{')?;
        stream.read_until(b'}', &mut answer)?;
        let vector: serde_json::Value = serde_json::from_slice(&answer)?;
        let part =
            |name: &str| anyhow::Ok(hex::decode(vector[name].as_str().with_context(|| vector.to_string())?)?);
        card.check_autn(&Rand::from_slice(&part("rand")?)?, &Autn::from_slice(&part("autn")?)?)?;
    }
    Ok(())
}
