//! Look-ups in the hosts file and at the name servers.

use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use hickory_resolver::TokioResolver;
use hickory_resolver::config::{LookupIpStrategy, NameServerConfig, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::{RData, Record};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::sip::endpoint::{Answer, Arrival, Query, Service};

const ADDRESS_TIMEOUT: Duration = Duration::from_secs(10);
/// Shorter, because the look-up of addresses is still to come.
const SERVICE_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct Resolver {
    /// Empty for the system's.
    name_servers: Vec<SocketAddr>,
    /// Made when the first name comes up. Many labs use addresses alone.
    resolver: Option<Arc<TokioResolver>>,
    lookups: JoinSet<Arrival>,
}

impl Resolver {
    pub fn new(name_servers: Vec<SocketAddr>) -> Self {
        Self { name_servers, resolver: None, lookups: JoinSet::new() }
    }

    pub fn look_up(&mut self, cx: &mut Context<'_>, query: Query) -> Option<Arrival> {
        let resolver = match self.resolver.clone().map_or_else(|| self.build(), Ok) {
            Ok(resolver) => self.resolver.insert(resolver).clone(),
            Err(why) => return Some(Arrival::Resolved(query, Answer::Failed(why))),
        };
        self.lookups.spawn(async move {
            let answer = match &query {
                Query::Addresses(name) => {
                    timeout(ADDRESS_TIMEOUT, addresses(&resolver, name)).await
                }
                Query::Services(name) => timeout(SERVICE_TIMEOUT, services(&resolver, name)).await,
            };
            let silence = |_| Answer::Failed("the name servers do not answer".to_owned());
            Arrival::Resolved(query, answer.unwrap_or_else(silence))
        });
        // An empty set has not registered us for a wake-up.
        cx.waker().wake_by_ref();
        None
    }

    pub fn poll_arrival(&mut self, cx: &mut Context<'_>) -> Poll<Arrival> {
        loop {
            match self.lookups.poll_join_next(cx) {
                Poll::Ready(Some(Ok(arrival))) => return Poll::Ready(arrival),
                Poll::Ready(Some(Err(_))) => {}
                Poll::Ready(None) | Poll::Pending => return Poll::Pending,
            }
        }
    }

    /// Without any name server, the hosts file and `localhost` still work.
    fn build(&self) -> Result<Arc<TokioResolver>, String> {
        let name_server = |address: &SocketAddr| {
            let mut server = NameServerConfig::udp_and_tcp(address.ip());
            server.connections.iter_mut().for_each(|connection| connection.port = address.port());
            server
        };
        let of_the_system = self.name_servers.is_empty().then(TokioResolver::builder_tokio);
        let mut builder = of_the_system.and_then(Result::ok).unwrap_or_else(|| {
            let servers = self.name_servers.iter().map(name_server).collect();
            let config = ResolverConfig::from_name_servers(servers);
            TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
        });
        builder.options_mut().ip_strategy = LookupIpStrategy::Ipv4AndIpv6;
        builder.build().map(Arc::new).map_err(|error| error.to_string())
    }
}

async fn addresses(resolver: &TokioResolver, name: &str) -> Answer {
    match resolver.lookup_ip(name).await {
        Ok(found) => Answer::Addresses(found.iter().collect()),
        Err(error) if error.is_no_records_found() => {
            Answer::Failed("there is no such host".to_owned())
        }
        Err(error) => Answer::Failed(error.to_string()),
    }
}

async fn services(resolver: &TokioResolver, name: &str) -> Answer {
    let service = |record: &Record| match &record.data {
        RData::SRV(srv) => Some(Service {
            priority: srv.priority,
            weight: srv.weight,
            target: srv.target.to_ascii(),
            port: srv.port,
        }),
        _ => None,
    };
    match resolver.srv_lookup(name).await {
        Ok(found) => Answer::Services(found.answers().iter().filter_map(service).collect()),
        Err(error) if error.is_no_records_found() => Answer::Services(Vec::new()),
        Err(error) => Answer::Failed(error.to_string()),
    }
}
