//! The `[misauth]` table.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::time::Duration;

use serde::Deserialize;

use super::account::{Account, Domain};
use super::secret::Secret;
use crate::setting::{Seconds, distinct};

/// Stands for every domain without a route of its own.
pub(super) const DEFAULT_ROUTE: &str = "*";

/// The settings of a MISAUTH server, checked as they are read.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Table")]
pub struct Config {
    pub(super) listen: SocketAddr,
    pub(super) domains: HashSet<String>,
    pub(super) clients: HashMap<IpAddr, Client>,
    pub(super) users: HashMap<Account, User>,
    pub(super) routes: Vec<Route>,
    pub(super) sharing: Sharing,
    pub(super) harden: bool,
    pub(super) proxy_request_limit: usize,
    pub(super) pending_time: Duration,
    pub(super) silence: Duration,
    pub(super) pending_limit: usize,
    pub(super) cache_limit: usize,
}

/// A base router, or a server that proxies to this one.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Client {
    address: IpAddr,
    pub(super) secret: Secret,
    #[serde(default)]
    pub(super) verify_request: bool,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct User {
    account: Account,
    pub(super) password: Secret,
    #[serde(default)]
    pub(super) groups: Vec<u32>,
    pub(super) speed_limit_kmh: Option<Positive>,
}

/// When one account at two places is taken for two people.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Sharing {
    pub(super) radio_range_m: f64,
    pub(super) margin: f64,
    pub(super) speed_limit_kmh: f64,
    pub(super) check_window: Duration,
    pub(super) blacklist_time: Duration,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "RouteTable")]
pub(super) struct Route {
    pub(super) domain: String,
    /// At least one; the preferred one first.
    pub(super) servers: Vec<Upstream>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Upstream {
    pub(super) address: SocketAddr,
    pub(super) secret: Secret,
    priority: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "f64")]
pub(super) struct Positive(pub(super) f64);

impl TryFrom<f64> for Positive {
    type Error = String;

    fn try_from(number: f64) -> Result<Self, String> {
        if number > 0.0 { Ok(Self(number)) } else { Err(format!("{number} is not a number above 0")) }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RouteTable {
    domain: String,
    servers: Vec<Upstream>,
}

impl TryFrom<RouteTable> for Route {
    type Error = String;

    fn try_from(RouteTable { domain, mut servers }: RouteTable) -> Result<Self, String> {
        let domain = if domain == DEFAULT_ROUTE { domain } else { Domain::try_from(domain)?.0 };
        if servers.is_empty() {
            return Err(format!("the route for {domain} has no servers"));
        }
        if servers.len() > 1 && servers.iter().any(|server| server.priority.is_none()) {
            return Err(format!("the route for {domain} has several servers, so each needs a priority"));
        }
        if let Some(server) = servers.iter().find(|server| server.address.port() == 0) {
            return Err(format!("server {} needs a port other than 0", server.address));
        }
        servers.iter_mut().for_each(|server| server.address.set_ip(server.address.ip().to_canonical()));
        distinct("priority", servers.iter().filter_map(|server| server.priority))?;
        distinct("server", servers.iter().map(|server| server.address))?;
        servers.sort_by_key(|server| server.priority);
        Ok(Self { domain, servers })
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    listen: SocketAddr,
    domains: Vec<Domain>,
    #[serde(default)]
    clients: Vec<Client>,
    #[serde(default)]
    users: Vec<User>,
    #[serde(default)]
    routes: Vec<Route>,
    radio_range_m: Option<Positive>,
    margin: Option<Positive>,
    speed_limit_kmh: Option<Positive>,
    check_window_s: Option<Seconds>,
    blacklist_s: Option<Seconds>,
    #[serde(default)]
    harden: bool,
    proxy_request_limit: Option<NonZeroUsize>,
    pending_s: Option<Seconds>,
    silence_s: Option<Seconds>,
    pending_limit: Option<NonZeroUsize>,
    cache_limit: Option<NonZeroUsize>,
}

impl TryFrom<Table> for Config {
    type Error = String;

    fn try_from(table: Table) -> Result<Self, String> {
        let domains: HashSet<_> = table.domains.into_iter().map(|domain| domain.0).collect();
        if domains.is_empty() {
            return Err("domains needs at least one domain".into());
        }
        distinct("MISAUTH client", table.clients.iter().map(|client| client.address.to_canonical()))?;
        distinct("account", table.users.iter().map(|user| &user.account))?;
        distinct("the route for", table.routes.iter().map(|route| &route.domain))?;
        if let Some(user) = table.users.iter().find(|user| !domains.contains(user.account.domain())) {
            return Err(format!("the domain of {} is not in domains", user.account));
        }
        if let Some(route) = table.routes.iter().find(|route| domains.contains(&route.domain)) {
            return Err(format!("{} is in domains, so it cannot have a route", route.domain));
        }
        Ok(Self {
            listen: table.listen,
            domains,
            clients: table
                .clients
                .into_iter()
                .map(|client| (client.address.to_canonical(), client))
                .collect(),
            users: table.users.into_iter().map(|user| (user.account.clone(), user)).collect(),
            routes: table.routes,
            sharing: Sharing {
                radio_range_m: table.radio_range_m.map_or(200.0, |range| range.0),
                margin: table.margin.map_or(2.0, |margin| margin.0),
                speed_limit_kmh: table.speed_limit_kmh.map_or(60.0, |speed| speed.0),
                check_window: table.check_window_s.unwrap_or(Seconds::new(600)).0,
                blacklist_time: table.blacklist_s.unwrap_or(Seconds::new(600)).0,
            },
            harden: table.harden,
            proxy_request_limit: table.proxy_request_limit.map_or(64, NonZeroUsize::get),
            pending_time: table.pending_s.unwrap_or(Seconds::new(10)).0,
            silence: table.silence_s.unwrap_or(Seconds::new(300)).0,
            pending_limit: table.pending_limit.map_or(16_384, NonZeroUsize::get),
            cache_limit: table.cache_limit.map_or(65_536, NonZeroUsize::get),
        })
    }
}
