//! Full authentications, against hostapd.

use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;

use oxirush_security::Rand;
use oxirush_security::milenage::{Amf, Sqn};

use crate::peer::{self, SECRET};
use crate::server::{self, Server};
use crate::{Figures, Scale, record};

const PORT: u16 = 1812;
const WINDOW: u8 = 64;
const WARM_UP: u64 = 64;

pub(crate) fn measure(scale: &Scale, figures: &mut Figures) -> anyhow::Result<()> {
    let ours = server::site(&format!("[radius]\nlisten = '127.0.0.1:{PORT}'\nsecret = '{SECRET}'"))?;
    server::provision(ours.path(), "subscriber", scale.sims)?;
    server::provision(ours.path(), "policy", scale.sims)?;
    // A socket's path must be short.
    let theirs = tempfile::tempdir()?;
    let mut hostapd = prepare_hostapd(theirs.path())?;
    let mut imsis = (0..).map(|number| crate::imsi(number, scale.sims));
    for (suffix, window, count) in
        [("", WINDOW, scale.authentications), ("_one_at_a_time", 1, scale.authentications / 9)]
    {
        let mut rate = |server: Server| {
            peer::authenticate(PORT, imsis.by_ref().take(WARM_UP.min(count) as usize), window)?;
            let before = server.cpu_seconds()?;
            peer::authenticate(PORT, imsis.by_ref().take(count as usize), window)?;
            anyhow::Ok(count as f64 / (server.cpu_seconds()? - before))
        };
        let repeat = |_| {
            Ok((
                rate(Server::ours(ours.path())?)?,
                rate(Server::start(&mut hostapd, theirs.path(), "AP-ENABLED")?)?,
            ))
        };
        let rates: Vec<_> = (0..scale.repeats).map(repeat).collect::<anyhow::Result<_>>()?;
        record(figures, &format!("eap_per_cpu_second{suffix}"), rates.iter().map(|rates| rates.0.round()));
        record(
            figures,
            &format!("hostapd_eap_per_cpu_second{suffix}"),
            rates.iter().map(|rates| rates.1.round()),
        );
        record(figures, &format!("eap_vs_hostapd{suffix}"), rates.iter().map(|(ours, theirs)| ours / theirs));
    }
    Ok(())
}

fn prepare_hostapd(folder: &Path) -> anyhow::Result<Command> {
    let hlr = folder.join("hlr.sock");
    let config = format!(
        "driver=none\ninterface=as0\neap_server=1\neap_sim_id=0\neap_user_file=users\neap_sim_db=unix:{}\n\
         radius_server_auth_port={PORT}\nradius_server_clients=clients\n",
        hlr.display()
    );
    std::fs::write(folder.join("hostapd.conf"), config)?;
    std::fs::write(folder.join("clients"), format!("127.0.0.1/32 {SECRET}\n"))?;
    std::fs::write(folder.join("users"), "\"0\"* AKA\n\"6\"* AKA'\n")?;
    let socket = UnixDatagram::bind(hlr)?;
    std::thread::spawn(move || serve_vectors(&socket));
    let mut command = Command::new(server::tool("hostapd")?);
    command.arg("hostapd.conf");
    Ok(command)
}

/// Stands in for `hlr_auc_gw`, which Debian does not ship.
fn serve_vectors(socket: &UnixDatagram) -> std::io::Result<()> {
    let (card, mut buffer) = (peer::card(), [0; 256]);
    loop {
        let (length, hostapd) = socket.recv_from(&mut buffer)?;
        let imsi = String::from_utf8_lossy(&buffer[..length]).replace("AKA-REQ-AUTH ", "");
        let vector = card.authentication_vector(
            &Rand::new(&rand::random()),
            &Sqn::new(&[1; 6]),
            &Amf::new(&[0x80, 0]),
        );
        let parts = [
            vector.rand().as_octets(),
            vector.autn().as_octets(),
            vector.ik().as_octets(),
            vector.ck().as_octets(),
        ];
        let answer = format!(
            "AKA-RESP-AUTH {imsi} {} {}",
            parts.map(hex::encode).join(" "),
            hex::encode(vector.xres().as_octets())
        );
        socket.send_to_addr(answer.as_bytes(), &hostapd)?;
    }
}
