//! We, as one peer sees us.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use super::dialog::{Envelope, calls_for_sips};
use super::flow::{Flow, InnerEnd};
use super::listener::Local;
use super::message::Request;
use super::text::{Text, display};
use super::{Settings, Transport};

/// It prints as the part of a URI after the user.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Side<'a> {
    local: Local<'a>,
    peer: Option<SocketAddr>,
    transport: Transport,
    is_sips: bool,
    is_inner: bool,
}

/// What a media plane needs to know of a peer's signalling.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Addresses {
    pub ours: IpAddr,
    /// `None` for a peer that is known only by name.
    pub theirs: Option<SocketAddr>,
    /// The peer is another role of this server.
    pub is_inner: bool,
}

impl Settings {
    pub fn side_of(&self, request: &Request) -> Side<'_> {
        Side { is_sips: calls_for_sips(request), ..self.side_on(request.flow) }
    }

    fn side_on(&self, flow: Flow) -> Side<'_> {
        Side {
            local: self.listeners.local(flow.listener, Some(flow.remote.ip())),
            peer: Some(flow.remote),
            transport: if flow.is_inner() { Transport::Udp } else { flow.transport },
            is_sips: false,
            is_inner: flow.is_inner(),
        }
    }

    pub fn side_towards(&self, envelope: &Envelope) -> Side<'_> {
        let (hop, is_sips) = (envelope.hop(self).ok(), envelope.calls_for_sips(self));
        if let Some(known) = hop.as_ref().and_then(|hop| hop.dialog) {
            return Side { is_sips, ..self.side_on(known.flow) };
        }
        let peer = hop.as_ref().and_then(|hop| hop.address());
        let transport = hop.map_or(Transport::Udp, |hop| hop.transport);
        let local = self.listeners.local_for(peer.map(|peer| peer.ip()), transport);
        Side { local, peer, transport, is_sips, is_inner: false }
    }

    /// The way from one role of this server to another. With the flow of the `client` for whom a
    /// request is made, the other role picks its addresses as it would for that client.
    pub fn inner_flow(&self, end: InnerEnd, client: Option<Flow>) -> Flow {
        let (listener, remote) = client.map_or_else(
            || {
                let listener = self.listeners.listener_for(None, Transport::Udp);
                (listener, self.listeners.local(listener, None).address)
            },
            |client| (client.listener, client.remote),
        );
        Flow { listener, transport: Transport::Tcp, remote, serial: end as u64 }
    }
}

impl Side<'_> {
    pub fn scheme(&self) -> &'static str {
        if self.is_sips { "sips" } else { "sip" }
    }

    pub fn addresses(&self) -> Addresses {
        Addresses { ours: self.local.address.ip(), theirs: self.peer, is_inner: self.is_inner }
    }
}

impl fmt::Display for Side<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        display(self, f)
    }
}

impl Text for Side<'_> {
    fn append_to(&self, out: &mut String) {
        self.local.append_to(out);
        out.push_str(match self.transport {
            Transport::Tcp => ";transport=tcp",
            Transport::Tls if !self.is_sips => ";transport=tls",
            _ => "",
        })
    }
}
