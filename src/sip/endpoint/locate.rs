//! From a next hop to a flow, looking names up without holding anything else back.

use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use bytes::Bytes;

use super::{Endpoint, Output};
use crate::sip::flow::{Flow, Host};
use crate::sip::link::{Branch, Outgoing};
use crate::sip::syntax::Shown;
use crate::sip::write::with_via;
use crate::sip::{MAX_DATAGRAM, Transport};

/// How many different names may be under look-up at once.
const MAX_LOOKUPS: usize = 1024;

/// A request that needs its flow. Those for one name go out in the order in which they came.
#[derive(Debug)]
pub(super) enum Waiting {
    Request(Outgoing),
    /// `fork` counts the 2xx responses to `invite` that came before this one.
    Ack {
        invite: Branch,
        fork: usize,
        ack: Outgoing,
    },
}

impl Waiting {
    fn request(&self) -> &Outgoing {
        let (Self::Request(request) | Self::Ack { ack: request, .. }) = self;
        request
    }
}

/// A request that is ready for the wire.
#[derive(Debug, Clone)]
pub(super) struct Located {
    pub flow: Flow,
    pub bytes: Bytes,
}

impl Endpoint {
    pub(super) fn locate(&mut self, now: Instant, waiting: Waiting) {
        let flow = match &waiting.request().hop {
            Err(why) => Err(why.clone()),
            Ok(hop) => match (hop.connection, &hop.host) {
                (Some(flow), _) if self.connections.contains(&flow.remote) => Ok(flow),
                (_, Host::Ip(ip)) => self.flow_to(&[*ip], waiting.request()),
                (_, Host::Name(name))
                    if self.lookups.len() < MAX_LOOKUPS || self.lookups.contains_key(name) =>
                {
                    if !self.lookups.contains_key(name) {
                        self.outputs.push_back(Output::Resolve(name.clone()));
                    }
                    return self.lookups.entry(name.clone()).or_default().push(waiting);
                }
                (_, Host::Name(_)) => Err("too many host names are being looked up".to_owned()),
            },
        };
        self.proceed(now, waiting, flow);
    }

    pub(super) fn handle_resolved(
        &mut self,
        now: Instant,
        name: &str,
        result: &Result<Vec<IpAddr>, String>,
    ) {
        for waiting in self.lookups.remove(name).unwrap_or_default() {
            let flow = match result {
                Ok(addresses) => self.flow_to(addresses, waiting.request()),
                Err(why) => Err(format!("cannot resolve {}: {why}", Shown(name))),
            };
            self.proceed(now, waiting, flow);
        }
    }

    /// The first address that a listener can reach; one that the first listener can, if there is one.
    fn flow_to(&self, addresses: &[IpAddr], request: &Outgoing) -> Result<Flow, String> {
        let hop = request.hop.as_ref()?;
        let is_unicast = |ip: &IpAddr| {
            !ip.is_unspecified()
                && !ip.is_multicast()
                && !matches!(ip, IpAddr::V4(ip) if ip.is_broadcast())
        };
        let flows =
            addresses.iter().map(IpAddr::to_canonical).filter(is_unicast).filter_map(|ip| {
                let listener = self.settings.listeners.facing(ip, hop.listener)?;
                Some(Flow {
                    listener,
                    transport: hop.transport,
                    remote: SocketAddr::new(ip, hop.port),
                })
            });
        let flow = flows.min_by_key(|flow| (Some(flow.listener) != hop.listener, flow.listener));
        flow.ok_or_else(|| format!("no address in sip.listen can reach {addresses:?}"))
    }

    fn proceed(&mut self, now: Instant, waiting: Waiting, flow: Result<Flow, String>) {
        let located = flow.map(|flow| self.render(waiting.request(), flow));
        match waiting {
            Waiting::Request(request) => self.start_client(now, &request, located),
            // Nothing would tell us that TCP failed for an ACK, so it stays on UDP if it fits.
            Waiting::Ack { invite, fork, .. } => self.send_ack(
                invite,
                fork,
                located.map(|(first, over_udp)| over_udp.unwrap_or(first)),
            ),
        }
    }

    /// The request as it is sent first, and as it is sent if that was TCP for its size alone and
    /// TCP fails (RFC 3261 18.1.1).
    fn render(&self, request: &Outgoing, flow: Flow) -> (Located, Option<Located>) {
        let over = |flow: Flow| {
            let local = self.settings.listeners.local(flow.listener, Some(flow.remote.ip()));
            let (transport, branch) = (flow.transport, request.branch);
            let via = format_args!("SIP/2.0/{transport} {local};branch={branch};rport");
            Located { flow, bytes: with_via(&request.bytes, via) }
        };
        let plain = over(flow);
        if flow.is_reliable() || plain.bytes.len() <= self.settings.max_udp_request {
            return (plain, None);
        }
        let fallback = Some(plain).filter(|plain| plain.bytes.len() <= MAX_DATAGRAM);
        (over(Flow { transport: Transport::Tcp, ..flow }), fallback)
    }
}
