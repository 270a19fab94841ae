//! Full authentications, against hostapd.

use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use oxirush_security::Rand;
use oxirush_security::milenage::{Amf, Sqn};

use crate::peer::{self, SECRET};
use crate::server::{self, Server};
use crate::{Figures, Scale, record};

const PORT: u16 = 1812;
const WINDOW: u8 = 64;
/// hostapd keeps a finished session for 5 s, and refuses to have more than this.
const HOSTAPD_SESSIONS: u64 = 1000;
const HOSTAPD_FORGETS: Duration = Duration::from_millis(5200);

pub(crate) fn measure(scale: &Scale, figures: &mut Figures) -> anyhow::Result<()> {
    let mut imsis = (0..).map(|number| crate::imsi(number, scale.sims));
    let mut rate = |server: &Server, port, count: u64, window| {
        let before = server.cpu_seconds()?;
        peer::authenticate(port, imsis.by_ref().take(count as usize), window)?;
        anyhow::Ok(count as f64 / (server.cpu_seconds()? - before))
    };
    let mut hostapds = Vec::new();
    for port in (PORT + 100..).take(scale.repeats) {
        // A socket's path must be short.
        let folder = tempfile::tempdir()?;
        let hostapd = Server::start(&mut prepare_hostapd(folder.path(), port)?, folder.path(), "AP-ENABLED")?;
        rate(&hostapd, port, scale.authentications, WINDOW)?;
        hostapds.push((hostapd, port, folder));
    }
    let warmed = Instant::now();
    let site = server::site(&format!("[radius]\nlisten = '127.0.0.1:{PORT}'\nsecret = '{SECRET}'"))?;
    server::provision(site.path(), "subscriber", scale.sims)?;
    server::provision(site.path(), "policy", scale.sims)?;
    let ours = Server::ours(site.path())?;
    rate(&ours, PORT, scale.sims, WINDOW)?;
    let few = scale.authentications / 10;
    if 2 * scale.authentications + few > HOSTAPD_SESSIONS {
        std::thread::sleep(HOSTAPD_FORGETS.saturating_sub(warmed.elapsed()));
    }

    for (suffix, window, [our_count, their_count]) in
        [("", WINDOW, [scale.sims, scale.authentications]), ("_one_at_a_time", 1, [few, few])]
    {
        let turn = |(hostapd, port, _): &(Server, u16, _)| {
            Ok((rate(&ours, PORT, our_count, window)?, rate(hostapd, *port, their_count, window)?))
        };
        let rates: Vec<_> = hostapds.iter().map(turn).collect::<anyhow::Result<_>>()?;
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

fn prepare_hostapd(folder: &Path, port: u16) -> anyhow::Result<Command> {
    let hlr = folder.join("hlr.sock");
    let config = format!(
        "driver=none\ninterface=as0\neap_server=1\neap_sim_id=0\neap_user_file=users\neap_sim_db=unix:{}\n\
         radius_server_auth_port={port}\nradius_server_clients=clients\n",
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
