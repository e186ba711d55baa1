//! From a next hop to a flow, looking names up without holding anything else back.

use std::time::Instant;

use bytes::Bytes;

use super::search::{Answer, Next, Query, Search};
use super::{Endpoint, Output};
use crate::sip::flow::{Flow, Host};
use crate::sip::link::{Branch, Failure, Outcome, Outgoing};
use crate::sip::text::text;
use crate::sip::write::with_via;
use crate::sip::{MAX_DATAGRAM, Transport};

/// How many different names may be under look-up at once.
const MAX_LOOKUPS: usize = 1024;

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

/// A request that needs its flow. Those for one name go out in the order in which they came.
#[derive(Debug)]
pub(super) struct Locating {
    pub waiting: Waiting,
    pub search: Search,
    /// How it fared at the address before, which stands if no other is found.
    pub earlier: Option<Outcome>,
}

/// A message that is ready for the wire.
#[derive(Debug, Clone)]
pub(super) struct Located {
    pub flow: Flow,
    /// See [`Transmit::name`](super::Transmit::name).
    pub name: Option<Host>,
    pub bytes: Bytes,
}

impl Endpoint {
    pub(super) fn locate(&mut self, now: Instant, waiting: Waiting) {
        let search = match &waiting.request().hop {
            Err(why) => Search::hopeless(why.clone()),
            Ok(hop) => {
                let connection = hop.dialog.filter(|it| it.is_connected).map(|it| it.flow);
                let is_fit = |flow: &Flow| {
                    self.is_open(flow) && (flow.is_tls() || hop.transport != Transport::Tls)
                };
                let listeners = &self.settings.listeners;
                match connection.filter(is_fit).or_else(|| Search::direct(hop, listeners)) {
                    Some(flow) => {
                        let located = Ok(self.render(waiting.request(), flow));
                        return self.release(now, waiting, None, located);
                    }
                    None => Search::new(hop, listeners),
                }
            }
        };
        self.advance(now, Locating { waiting, search, earlier: None });
    }

    pub(super) fn handle_resolved(&mut self, now: Instant, query: &Query, answer: &Answer) {
        for mut locating in self.lookups.remove(query).unwrap_or_default() {
            locating.search.handle_answer(answer, &self.settings.listeners, &mut self.rng);
            self.advance(now, locating);
        }
    }

    /// Sends the request to its next address, or asks for what it takes to find that.
    pub(super) fn advance(&mut self, now: Instant, mut locating: Locating) {
        let flow = match locating.search.next() {
            Next::Send(flow) => Ok(flow),
            Next::End(why) => Err(why),
            Next::Ask(query) => {
                if let Some(queue) = self.lookups.get_mut(&query) {
                    return queue.push(locating);
                }
                if self.lookups.len() < MAX_LOOKUPS {
                    self.lookups.insert(query.clone(), vec![locating]);
                    return self.outputs.push_back(Output::Resolve(query));
                }
                Err("too many host names are being looked up".to_owned())
            }
        };
        let Locating { waiting, search, earlier } = locating;
        let located = flow.map(|flow| self.render(waiting.request(), flow));
        let located = match (&waiting, located) {
            (Waiting::Request(_), Err(why)) => Err(earlier.unwrap_or(Err(Failure::Transport(why)))),
            (_, Err(cause)) => return tracing::warn!(cause, "an ACK could not be sent"),
            (_, Ok(located)) => Ok(located),
        };
        self.release(now, waiting, search.has_more().then_some(search), located);
    }

    /// `rest` is the search, if it may find another address.
    fn release(
        &mut self,
        now: Instant,
        waiting: Waiting,
        rest: Option<Search>,
        located: Result<(Located, Option<Located>), Outcome>,
    ) {
        match (waiting, located) {
            (Waiting::Request(request), located) => self.start_client(now, request, rest, located),
            // Nothing would tell us that TCP failed for an ACK, so it stays on UDP if it fits.
            (Waiting::Ack { invite, fork, .. }, Ok((first, over_udp))) => {
                self.send_ack(invite, fork, over_udp.unwrap_or(first))
            }
            (Waiting::Ack { .. }, Err(_)) => {}
        }
    }

    /// The request as it is sent first, and as it is sent if that was TCP for its size alone and
    /// TCP fails (RFC 3261 18.1.1).
    fn render(&self, request: &Outgoing, flow: Flow) -> (Located, Option<Located>) {
        // The certificate must be for the URI's host, wherever DNS has led (RFC 5922 7.3).
        let needs_proof = flow.is_tls() && flow.serial == 0;
        let name = request.hop.as_ref().ok().filter(|_| needs_proof).map(|hop| &hop.host);
        let over = |flow: Flow| {
            let local = self.settings.listeners.local(flow.listener, Some(flow.remote.ip()));
            let transport = match flow.transport {
                Transport::Udp => "UDP",
                Transport::Tls => "TLS",
                _ => "TCP",
            };
            // RFC 5923 5: the peer may send its own requests over our connection.
            let alias = if needs_proof { ";alias" } else { "" };
            let via = text!(
                "SIP/2.0/",
                transport,
                " ",
                local,
                ";branch=",
                request.branch,
                ";rport",
                alias
            );
            Located { flow, name: name.cloned(), bytes: with_via(&request.bytes, via) }
        };
        let plain = over(flow);
        if flow.is_reliable() || plain.bytes.len() <= self.settings.max_udp_request {
            return (plain, None);
        }
        let fallback = Some(plain).filter(|plain| plain.bytes.len() <= MAX_DATAGRAM);
        (over(Flow { transport: Transport::Tcp, ..flow }), fallback)
    }
}
