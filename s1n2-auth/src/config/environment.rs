//! The settings of roles that are started from environment variables, without a file.

use std::fmt::Display;
use std::net::Ipv6Addr;
use std::num::NonZeroU32;
use std::str::FromStr;

use anyhow::{Context, anyhow, bail};
use tracing::level_filters::LevelFilter;

use super::{
    AuthConfig, Ind, Listen, RadiusConfig, RemoteConfig, Secret, Settings, StoreAddress, SubscribersConfig,
    VectorConfig, VectorGatewayConfig,
};
use crate::Role;

/// Gives the value of a variable.
pub type Variables<'a> = &'a dyn Fn(&str) -> Option<String>;

struct Reader<'a>(Variables<'a>);

impl Settings {
    /// The settings of `roles`. Several in one process call each other directly.
    pub fn from_environment(roles: &[Role], variables: Variables) -> anyhow::Result<Self> {
        let env = Reader(variables);
        let has = |role| roles.contains(&role);
        let alone = roles.iter().all(|role| Some(role) == roles.first());
        if !alone && env.text("LISTEN_ADDR").is_some() {
            bail!("LISTEN_ADDR is for one role alone; give several their addresses in a configuration file");
        }
        let listen = |port| -> anyhow::Result<_> {
            Ok(env.parse("LISTEN_ADDR")?.unwrap_or(Listen((Ipv6Addr::UNSPECIFIED, port).into())))
        };
        let server = || env.server(alone.then(|| listen(8080)).transpose()?);
        let mut settings = Self {
            auth: AuthConfig { metrics_listen: env.parse("METRICS_ADDR")? },
            log_level: env.log_level()?,
            mask_imsi: env.flag("LOG_MASK_IMSI")?.unwrap_or(true),
            ..Self::default()
        };
        if roles.iter().any(|role| *role != Role::VectorGateway) {
            settings.subscribers = env.subscribers(env.required("REDIS_HOST")?)?;
        }
        if has(Role::VectorApi) {
            settings.vector = Some(server()?);
        }
        if has(Role::VectorGateway) {
            let backend = (!has(Role::VectorApi)).then(|| env.backend()).transpose()?;
            settings.vector_gateway = Some(env.gateway(server()?, backend)?);
        }
        if has(Role::AuthServer) || has(Role::AcctServer) {
            let remote = has(Role::AuthServer) && !has(Role::VectorApi) && !has(Role::VectorGateway);
            let network_name = variables("EAP_AKA_PRIME_NETWORK_NAME").map(|name| name.parse()).transpose();
            settings.radius = Some(RadiusConfig {
                authentication: has(Role::AuthServer),
                listen: listen(1812)?,
                accounting: has(Role::AcctServer),
                accounting_listen: Some(listen(1813)?),
                secret: env.parse("RADIUS_SECRET")?,
                vector_service: remote.then(|| env.remote("VECTOR_API_URL")).transpose()?,
                network_name: network_name
                    .map_err(|why| anyhow!("EAP_AKA_PRIME_NETWORK_NAME: {why}"))?
                    .unwrap_or_default(),
                bidding: env.is_on("EAP_AKA_BIDDING")?,
                pseudonyms: env.is_on("EAP_AKA_PSEUDONYMS")?,
                fast_reauthentication: env.is_on("EAP_AKA_FAST_REAUTHENTICATION")?,
                result_indications: env.is_on("EAP_AKA_RESULT_INDICATIONS")?,
                anonymous_identity: env.is_on("EAP_AKA_ANONYMOUS_IDENTITY")?,
            });
        }
        Ok(settings)
    }
}

impl SubscribersConfig {
    /// The Valkey that the variables name for the provisioning commands, if they name one.
    pub fn for_provisioning(variables: Variables) -> anyhow::Result<Option<Self>> {
        let env = Reader(variables);
        let host =
            env.text("REDIS_HOST").or_else(|| variables("VALKEY_PASSWORD").map(|_| "127.0.0.1".into()));
        host.map(|host| env.subscribers(host)).transpose()
    }
}

impl Reader<'_> {
    fn text(&self, name: &str) -> Option<String> {
        (self.0)(name).filter(|value| !value.is_empty())
    }

    fn parse<T: FromStr<Err: Display>>(&self, name: &str) -> anyhow::Result<Option<T>> {
        self.text(name).map(|value| value.parse().map_err(|why| anyhow!("{name}: {why}"))).transpose()
    }

    fn required<T: FromStr<Err: Display>>(&self, name: &str) -> anyhow::Result<T> {
        self.parse(name)?.with_context(|| format!("{name} is not set"))
    }

    fn flag(&self, name: &str) -> anyhow::Result<Option<bool>> {
        match self.text(name).map(|value| value.trim().to_ascii_lowercase()).as_deref() {
            None => Ok(None),
            Some("true" | "t" | "1") => Ok(Some(true)),
            Some("false" | "f" | "0") => Ok(Some(false)),
            Some(_) => bail!("{name} is true or false"),
        }
    }

    fn is_on(&self, name: &str) -> anyhow::Result<bool> {
        Ok(self.flag(name)?.unwrap_or(false))
    }

    fn log_level(&self) -> anyhow::Result<LevelFilter> {
        match self.text("LOG_LEVEL") {
            Some(level) if level.eq_ignore_ascii_case("warning") => Ok(LevelFilter::WARN),
            _ => Ok(self.parse("LOG_LEVEL")?.unwrap_or(LevelFilter::INFO)),
        }
    }

    fn subscribers(&self, host: String) -> anyhow::Result<SubscribersConfig> {
        let port: u16 = self.parse("REDIS_PORT")?.unwrap_or(6379);
        let host = if host.parse::<Ipv6Addr>().is_ok() { format!("[{host}]") } else { host };
        let password = self.text("REDIS_PASS").or_else(|| self.text("VALKEY_PASSWORD")).unwrap_or_default();
        let escaped: String = password.bytes().map(|octet| format!("%{octet:02X}")).collect();
        let login = if password.is_empty() { String::new() } else { format!(":{escaped}@") };
        let prefix = self.text("TEST_VECTOR_IMSI_PREFIX").unwrap_or("00101".into());
        let ind = self.parse::<u8>("SQN_IND")?.map(Ind::try_from).transpose();
        Ok(SubscribersConfig {
            store: StoreAddress::Valkey(Secret(format!("redis://{login}{host}:{port}"))),
            encryption_key_file: self.parse("ENCRYPTION_KEY_FILE")?,
            sqn_ind: ind.map_err(|why| anyhow!("SQN_IND: {why}"))?,
            strict_resync: self.is_on("SQN_RESYNC_STRICT")?,
            test_imsi_prefix: self.is_on("TEST_VECTOR_ENABLED")?.then_some(prefix),
            ..SubscribersConfig::default()
        })
    }

    fn server(&self, listen: Option<Listen>) -> anyhow::Result<VectorConfig> {
        Ok(VectorConfig {
            listen,
            certificate: self.parse("TLS_CERTIFICATE")?,
            key: self.parse("TLS_KEY")?,
            client_ca: self.parse("TLS_CLIENT_CA")?,
            token: self.parse("API_TOKEN")?,
            token_file: self.parse("API_TOKEN_FILE")?,
            allow_unprotected: self.is_on("ALLOW_UNPROTECTED")?,
            keys_only: self.is_on("KEYS_ONLY")?,
        })
    }

    fn remote(&self, url: &str) -> anyhow::Result<RemoteConfig> {
        let VectorConfig { certificate, key, token, token_file, allow_unprotected, .. } =
            self.server(None)?;
        let (url, ca) = (self.required(url)?, self.parse("TLS_CA")?);
        Ok(RemoteConfig {
            url,
            ca,
            certificate,
            key,
            token,
            token_file,
            allow_unprotected,
            ..Default::default()
        })
    }

    fn backend(&self) -> anyhow::Result<RemoteConfig> {
        const TIMEOUT: &str = "VECTOR_GATEWAY_INTERNAL_TIMEOUT";
        let milliseconds = |text: String| {
            NonZeroU32::new(text.parse::<jiff::SignedDuration>().ok()?.as_millis().try_into().ok()?)
        };
        let timeout = self.text(TIMEOUT).map(milliseconds);
        let timeout =
            timeout.map(|ms| ms.with_context(|| format!("{TIMEOUT} is a time such as 500ms, 5s or 1m")));
        Ok(RemoteConfig { timeout_ms: timeout.transpose()?, ..self.remote("VECTOR_GATEWAY_INTERNAL_URL")? })
    }

    fn gateway(
        &self,
        server: VectorConfig,
        backend: Option<RemoteConfig>,
    ) -> anyhow::Result<VectorGatewayConfig> {
        let passthrough = match self.text("VECTOR_GATEWAY_MODE").as_deref() {
            None | Some("gateway") => false,
            Some("passthrough") => true,
            Some(_) => bail!("VECTOR_GATEWAY_MODE is gateway or passthrough"),
        };
        let route = |entry: &str| {
            let (plmn, backend) = entry.split_once(':').ok_or("an entry is PLMN:ID")?;
            Ok::<_, &str>((plmn.parse()?, backend.parse()?))
        };
        let map = self.text("VECTOR_GATEWAY_PLMN_MAP").unwrap_or_default().replace(char::is_whitespace, "");
        let mut plmn_map = std::collections::BTreeMap::new();
        for entry in map.split(',').filter(|entry| !entry.is_empty()) {
            plmn_map
                .extend([route(entry).map_err(|why| anyhow!("VECTOR_GATEWAY_PLMN_MAP: {entry:?}: {why}"))?]);
        }
        Ok(VectorGatewayConfig { server, backend, plmn_map, passthrough })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(role: Role, variables: &[(&str, &str)]) -> Result<Settings, String> {
        let variable =
            |name: &str| variables.iter().find(|pair| pair.0 == name).map(|pair| pair.1.to_owned());
        Settings::from_environment(&[role], &variable).map_err(|error| error.to_string())
    }

    #[test]
    fn the_plmn_map_is_forgiving_about_spaces_only() {
        let url = ("VECTOR_GATEWAY_INTERNAL_URL", "http://vector-api:8080");
        let map = |text| read(Role::VectorGateway, &[url, ("VECTOR_GATEWAY_PLMN_MAP", text)]);
        let routes = map(" 44010:02 ,, 310260 : 00,44010:01").unwrap().vector_gateway.unwrap().plmn_map;
        let routes: Vec<_> = routes.iter().map(|(plmn, backend)| (&*plmn.0, &*backend.0)).collect();
        assert_eq!(routes, [("310260", "00"), ("44010", "01")]);
        for bad in ["4401:01", "44010:1", "44010", "4401x:01", "44010:01:02"] {
            assert!(map(bad).unwrap_err().starts_with("VECTOR_GATEWAY_PLMN_MAP"), "{bad}");
        }
        let timed = read(Role::VectorGateway, &[url, ("VECTOR_GATEWAY_INTERNAL_TIMEOUT", "1m")]).unwrap();
        assert_eq!(timed.vector_gateway.unwrap().backend.unwrap().timeout_ms, NonZeroU32::new(60_000));
    }

    #[test]
    fn what_is_missing_or_blank_is_named() {
        let (host, url) = (("REDIS_HOST", "valkey"), ("VECTOR_API_URL", "http://gateway:8080"));
        assert_eq!(read(Role::AcctServer, &[]).unwrap_err(), "REDIS_HOST is not set");
        assert_eq!(read(Role::AuthServer, &[host]).unwrap_err(), "VECTOR_API_URL is not set");
        let blank = read(Role::AuthServer, &[host, url, ("EAP_AKA_PRIME_NETWORK_NAME", "")]);
        assert!(blank.unwrap_err().starts_with("EAP_AKA_PRIME_NETWORK_NAME"));
    }
}
