//! A scripted peer: the requests that it starts, and those that it waits for.

use std::net::SocketAddr;

use super::peer::Peer;
use super::request::Draft;
use super::{Dialog, Lab, PSI, Text, id, seconds};
use crate::sip::Transport;
use crate::sip::flow::Flow;

/// How long a flow waits for a message before it fails, in seconds.
const PATIENCE: f64 = 7200.0;

#[derive(Clone)]
pub struct User {
    pub(super) lab: Lab,
    pub name: String,
    pub address: SocketAddr,
    transport: Transport,
    listener: usize,
}

impl User {
    pub(super) fn new(lab: Lab, name: &str, address: SocketAddr) -> Self {
        let t1 = lab.network().t1;
        lab.network().peers.entry(address).or_insert_with(|| Peer::new(name, t1));
        Self { lab, name: name.to_owned(), address, transport: Transport::Udp, listener: 0 }
    }

    /// The same peer, now taking TCP connections and sending its own requests over one.
    pub fn over_tcp(&self) -> Self {
        self.with_peer(|peer| peer.takes_tcp = true);
        Self { transport: Transport::Tcp, ..self.clone() }
    }

    /// The same over TLS, to the first of `tls.listen` behind a single `sip.listen`.
    pub fn over_tls(&self) -> Self {
        Self { transport: Transport::Tls, listener: 1, ..self.over_tcp() }
    }

    /// The same peer, sending to another of `sip.listen`.
    pub fn to_listener(&self, listener: usize) -> Self {
        Self { listener, ..self.clone() }
    }

    pub fn id(&self) -> String {
        id(&self.name)
    }

    pub fn flow(&self) -> Flow {
        Flow::new(self.listener, self.transport, self.address)
    }

    /// Changes the peer, and sends whatever that makes it send.
    pub fn with_peer<T>(&self, act: impl FnOnce(&mut Peer) -> T) -> T {
        let mut network = self.lab.network();
        let peer = network.peers.get_mut(&self.address).unwrap();
        let result = act(peer);
        for (flow, raw) in std::mem::take(&mut peer.outbox) {
            network.send_to_server(flow, &raw);
        }
        result
    }

    /// Leaves these to the flow: see `ROUTINE` in the peer.
    pub fn handles_by_hand(&self, kinds: &[&'static str]) -> &Self {
        self.with_peer(|peer| peer.manual = kinds.iter().copied().collect());
        self
    }

    /// From now on it neither hears nor says anything.
    pub fn vanish(&self) {
        self.with_peer(|peer| peer.is_gone = true);
    }

    /// Sends bytes as they are, once, and lets the network settle.
    pub fn send_raw(&self, raw: impl Into<bytes::Bytes>) {
        let mut network = self.lab.network();
        network
            .arrive(seconds(0.0), crate::sip::endpoint::Arrival::Message(self.flow(), raw.into()));
        network.settle();
    }

    /// A request to the PSI outside any dialog, with no more than SIP needs.
    pub fn request(&self, method: &str) -> Draft {
        Dialog::outgoing(self).request(method)
    }

    /// As a participating function would send it for this user.
    fn mcptt_request(&self, method: &str) -> Draft {
        self.request(method)
            .header("Accept-Contact: *;+g.3gpp.mcptt;require;explicit")
            .header("Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";require;explicit")
            .header(&format!("P-Asserted-Identity: <{}>", self.id()))
            .info("mcptt-calling-user-id", self.id())
    }

    fn invite(&self, session_type: &str) -> Draft {
        self.mcptt_request("INVITE")
            .header("Supported: timer, 100rel")
            .sdp("mc_queueing")
            .info("session-type", session_type)
    }

    /// An INVITE for a prearranged call.
    pub fn call(&self, group: &str) -> Draft {
        self.invite("prearranged").info("mcptt-request-uri", id(group))
    }

    pub fn chat(&self, group: &str) -> Draft {
        self.invite("chat").info("mcptt-request-uri", id(group))
    }

    pub fn call_user(&self, name: &str) -> Draft {
        let list = format!(
            "<resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\"><list><entry uri=\"{}\"/></list></resource-lists>",
            id(name)
        );
        self.invite("private").part("application/resource-lists+xml", &list)
    }

    /// A MESSAGE, a SUBSCRIBE or a PUBLISH about a group.
    pub fn about(&self, group: &str, method: &str) -> Draft {
        self.mcptt_request(method).to(PSI).info("mcptt-request-uri", id(group))
    }

    /// Waits for the first message that is `wanted`, and takes it from the inbox.
    #[track_caller]
    pub fn wait_for(&self, what: &str, wanted: impl Fn(&Text) -> bool) -> Text {
        let limit = self.lab.now() + seconds(PATIENCE);
        loop {
            if let Some(message) = self.take(&wanted) {
                self.lab.network().settle();
                return message;
            }
            if !self.lab.network().step(limit) {
                panic!(
                    "{} waits in vain for {what}, and has {:#?}",
                    self.name,
                    self.with_peer(|peer| peer.inbox.clone())
                );
            }
        }
    }

    /// Takes the first message that is `wanted` from the inbox, without waiting.
    pub fn take(&self, wanted: impl Fn(&Text) -> bool) -> Option<Text> {
        self.with_peer(|peer| peer.inbox.iter().position(wanted).map(|at| peer.inbox.remove(at)))
    }

    /// Waits for a request outside any dialog. A MESSAGE has been answered already.
    #[track_caller]
    pub fn receives(&self, method: &str) -> Text {
        self.wait_for(method, |message| {
            message.is_request(method) && message.param("To", "tag").is_empty()
        })
    }

    /// Waits for an initial INVITE, which has had 100 and nothing more.
    #[track_caller]
    pub fn invited(&self) -> Dialog {
        Dialog::incoming(self, self.receives("INVITE"))
    }

    /// Waits for an initial INVITE, and accepts it.
    #[track_caller]
    pub fn accepts(&self) -> Dialog {
        self.invited().respond(200).send()
    }
}
