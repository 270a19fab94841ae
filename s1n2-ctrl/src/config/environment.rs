//! The environment variables of the C gateway, read into the same tables as a file.

use std::fmt::Display;
use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Context, anyhow};

use super::tables::File;
use super::values::{AmfHosts, Host, List, Network, Port};
use crate::logging::Level;

/// Whether the environment describes a gateway.
pub(super) fn is_set() -> bool {
    ["N2_REMOTE_ADDR", "AMF_IP"].into_iter().any(|name| variable(name).is_some())
}

/// A variable that is not blank, less the quotes and the carriage return that an env file may leave.
pub(super) fn variable(name: &str) -> Option<String> {
    let value = std::env::var_os(name)?;
    let value = value.to_string_lossy().trim().trim_matches(['"', '\'']).to_owned();
    (!value.is_empty()).then_some(value)
}

pub(super) fn log_level() -> anyhow::Result<Option<Level>> {
    Variables(&variable).get("S1N2_LOG_LEVEL", Level::try_from)
}

pub(super) fn read(lookup: &dyn Fn(&str) -> Option<String>) -> anyhow::Result<File> {
    let variables = Variables(lookup);
    let mut file = File::default();

    let mcc = lookup("S1N2_MCC").unwrap_or("001".into());
    let mnc = lookup("S1N2_MNC").unwrap_or("01".into());
    let plmn = Network::try_from(format!("{mcc}-{mnc}"));
    file.plmn = Some(plmn.map_err(|cause| anyhow!("S1N2_MCC and S1N2_MNC: {cause}"))?);

    file.s1.address = variables.address("S1C_BIND_ADDR")?.or(Some(Ipv4Addr::UNSPECIFIED.into()));
    file.s1.port = variables.port("S1C_PORT")?;
    file.s1.gtpu_address = variables.address("S1U_BIND_ADDR")?;
    file.s1.gtpu_port = variables.port("S1U_PORT")?;
    file.s1.gtpu_advertise = variables.address("S1U_ADVERTISE_ADDR")?;

    let name = if lookup("N2_REMOTE_ADDR").is_some() { "N2_REMOTE_ADDR" } else { "AMF_IP" };
    let mut amf = variables.get(name, Host::try_from)?.context("N2_REMOTE_ADDR is not set")?;
    amf.port = variables.port("N2_REMOTE_PORT")?.map(|port| port.0).or(amf.port);
    file.n2.amfs = Some(List(vec![AmfHosts(vec![amf])]));
    file.n2.upf_port = variables.port("N3_REMOTE_PORT")?;

    file.subscribers.file = lookup("AUTH_CONFIG_FILE").map(Into::into);
    Ok(file)
}

struct Variables<'a>(&'a dyn Fn(&str) -> Option<String>);

impl Variables<'_> {
    fn get<T, E: Display>(
        &self,
        name: &str,
        parse: impl FnOnce(String) -> Result<T, E>,
    ) -> anyhow::Result<Option<T>> {
        self.0(name).map(parse).transpose().map_err(|cause| anyhow!("{name}: {cause}"))
    }

    fn address(&self, name: &str) -> anyhow::Result<Option<IpAddr>> {
        self.get(name, |text| text.parse().map_err(|_| format!("{text:?} is not an IP address")))
    }

    fn port(&self, name: &str) -> anyhow::Result<Option<Port>> {
        self.get(name, |text| {
            Port::try_from(text.parse::<i64>().map_err(|_| format!("{text:?} is not a port"))?)
        })
    }
}
