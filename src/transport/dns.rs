//! Host names to addresses, by the system's hosts file and name servers.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use hickory_resolver::TokioResolver;
use hickory_resolver::config::{LookupIpStrategy, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use tokio::task::JoinSet;

use crate::sip::endpoint::Arrival;

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Resolver {
    /// Made when the first name comes up. Many labs use addresses alone.
    resolver: Option<Arc<TokioResolver>>,
    lookups: JoinSet<Arrival>,
}

impl Resolver {
    pub fn look_up(&mut self, cx: &mut Context<'_>, name: String) -> Option<Arrival> {
        let resolver = match self.resolver.clone().map_or_else(system_resolver, Ok) {
            Ok(resolver) => self.resolver.insert(resolver).clone(),
            Err(why) => return Some(Arrival::Resolved(name, Err(why))),
        };
        self.lookups.spawn(async move {
            let result =
                match tokio::time::timeout(TIMEOUT, resolver.lookup_ip(name.as_str())).await {
                    Ok(Ok(found)) => Ok(found.iter().collect()),
                    Ok(Err(error)) if error.is_no_records_found() => {
                        Err("there is no such host".to_owned())
                    }
                    Ok(Err(error)) => Err(error.to_string()),
                    Err(_) => Err("the name servers do not answer".to_owned()),
                };
            Arrival::Resolved(name, result)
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
}

/// Without a usable resolver configuration, the hosts file and `localhost` still work.
fn system_resolver() -> Result<Arc<TokioResolver>, String> {
    let no_servers = |_| {
        TokioResolver::builder_with_config(
            ResolverConfig::from_parts(None, Vec::new(), Vec::new()),
            TokioRuntimeProvider::default(),
        )
    };
    let mut builder = TokioResolver::builder_tokio().unwrap_or_else(no_servers);
    builder.options_mut().ip_strategy = LookupIpStrategy::Ipv4AndIpv6;
    builder.build().map(Arc::new).map_err(|error| error.to_string())
}
