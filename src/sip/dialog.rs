//! Dialog state, and the requests made from it (RFC 3261 12).

use std::hash::BuildHasher;

use bytestring::ByteString;
use foldhash::quality::FixedState;

use super::address::Address;
use super::flow::{Flow, Hop, InDialog, default_port, is_sips};
use super::link::{Branch, Incoming, Outgoing, Tag};
use super::message::{Message, Request, Response};
use super::name::{Name, method_name};
use super::refusal::Refusal;
use super::syntax::is_named;
use super::text::{text, to_string};
use super::uri::{Scheme, Uri};
use super::write::{Content, Writer};
use super::{Method, Settings};

#[derive(Debug, Clone)]
pub(crate) struct Dialog {
    pub call_id: ByteString,
    /// From and To of our requests, tags included.
    local: String,
    remote: String,
    pub remote_tag: Box<str>,
    target: String,
    /// Route values, nearest first.
    routes: Vec<String>,
    local_cseq: u32,
    remote_cseq: Option<u32>,
    /// How the peer last reached us with its target.
    pub flow: Flow,
    /// Whether `flow` is a connection to the first hop of our requests.
    is_first_hop: bool,
    /// Made by a request to a SIPS URI, so it stays on TLS whatever target the peer gives.
    is_secure: bool,
    /// Our requests take `flow` whatever the target says, since the peer may be behind a NAT.
    pub is_pinned: bool,
}

/// The remote target that a message offers, if it is one that a dialog can use.
fn contact(message: &Message) -> Option<Uri<'_>> {
    message.address(Name::Contact).map(|address| address.uri).filter(Uri::is_sip)
}

/// Checks that a request holds what a dialog is made from (RFC 3261 8.1.1.8, 12.1.1).
pub(crate) fn check_can_form_dialog(request: &Request) -> Result<(), Refusal> {
    let mut contacts = request.list(Name::Contact);
    let read = |text| request.address(Name::Contact).map_or_else(|| Address::parse(text), Ok);
    let cause = match (contacts.next().map(read), contacts.next()) {
        (Some(Ok(address)), None) if address.uri.is_sip() => {
            let Some(error) =
                request.list(Name::RecordRoute).find_map(|route| Address::parse(route).err())
            else {
                return Ok(());
            };
            format!("Record-Route is malformed: {error}")
        }
        (Some(Err(error)), None) => format!("Contact is malformed: {error}"),
        _ => "the request needs exactly one Contact, with a SIP URI".to_owned(),
    };
    Err(Refusal::new(400, "RFC 3261 8.1.1.8", cause))
}

/// Whether the Contact in our response must be a SIPS URI (RFC 3261 12.1.1).
pub(crate) fn calls_for_sips(request: &Request) -> bool {
    let way_back = || {
        let nearest = request.list(Name::RecordRoute).next().or(request.get(Name::Contact));
        Some(Address::parse(nearest?).ok()?.uri.scheme)
    };
    request.flow.is_tls()
        && (request.uri().scheme == Scheme::Sips || way_back() == Some(Scheme::Sips))
}

impl Dialog {
    /// The dialog that our response to `incoming` makes. See [`check_can_form_dialog`].
    pub fn as_callee(incoming: &Incoming) -> Self {
        let value = |name| incoming.get(name).unwrap_or_default();
        let mut dialog = Self {
            call_id: String::from(&*incoming.call_id).into(),
            local: [value(Name::To), ";tag=", &to_string(incoming.tag)].concat(),
            remote: value(Name::From).to_owned(),
            remote_tag: Box::from(incoming.from_tag()),
            target: String::new(),
            routes: incoming.list(Name::RecordRoute).map(str::to_owned).collect(),
            local_cseq: 0,
            remote_cseq: Some(incoming.cseq),
            flow: incoming.flow,
            is_secure: incoming.flow.is_tls() && incoming.uri().scheme == Scheme::Sips,
            is_first_hop: false,
            is_pinned: false,
        };
        dialog.retarget_by_request(incoming);
        dialog
    }

    /// The dialog that a NOTIFY makes when it overtakes the 2xx to our SUBSCRIBE (RFC 6665 4.4.1).
    pub fn as_subscriber(notify: &Incoming, local_cseq: u32) -> Self {
        let local = notify.get(Name::To).unwrap_or_default().into();
        Self { local, local_cseq, ..Self::as_callee(notify) }
    }

    /// The dialog that `response` to our request makes. `fallback` stands in for a missing Contact.
    pub fn as_caller(response: &Response, fallback: Option<&str>) -> Option<Self> {
        let mut routes: Vec<_> = response.list(Name::RecordRoute).map(str::to_owned).collect();
        routes.reverse();
        let mut dialog = Self {
            call_id: String::from(&*response.call_id).into(),
            local: response.get(Name::From)?.to_owned(),
            remote: response.get(Name::To)?.to_owned(),
            remote_tag: Box::from(response.to_tag()),
            target: fallback.unwrap_or_default().to_owned(),
            routes,
            local_cseq: response.cseq,
            remote_cseq: None,
            flow: response.flow,
            is_secure: fallback.is_some_and(is_sips),
            is_first_hop: false,
            is_pinned: false,
        };
        dialog.retarget_by_response(response);
        (!dialog.target.is_empty()).then_some(dialog)
    }

    /// Takes over the sequence numbers of the early dialog that this one confirms.
    pub fn continue_from(&mut self, early: &Self) {
        (self.local_cseq, self.remote_cseq) = (early.local_cseq, early.remote_cseq);
    }

    pub fn skip_cseqs(&mut self, count: u32) {
        self.local_cseq = self.local_cseq.saturating_add(count);
    }

    /// The CSeq of the last request that we made.
    pub fn local_cseq(&self) -> u32 {
        self.local_cseq
    }

    /// The router has matched our tag already.
    pub fn owns(&self, request: &Request) -> bool {
        self.call_id == request.call_id && is_named(&self.remote_tag, request.from_tag())
    }

    /// Checks that a new request is ours and comes in order (RFC 3261 12.2.2).
    pub fn admit(&mut self, request: &Request) -> Result<(), Refusal> {
        if !self.owns(request) {
            return Err(Refusal::no_dialog());
        }
        if let Some(last) = self.remote_cseq.filter(|&last| request.cseq <= last) {
            let cause = format!("CSeq {} is out of order after {last}", request.cseq);
            return Err(Refusal::new(500, "RFC 3261 12.2.2", cause));
        }
        self.remote_cseq = Some(request.cseq);
        Ok(())
    }

    /// A target refresh by a request that we accept (RFC 6141 4).
    pub fn retarget_by_request(&mut self, request: &Request) {
        if !self.retarget(request) || !request.flow.is_reliable() {
            return;
        }
        // A connection is reused if its other end is the first hop, whatever its source port.
        let is_the_peer = self.routes.is_empty() && request.has_one_via();
        let usual = default_port(request.flow.transport);
        let via = request.top_via();
        let sent_by = Some((via.host, via.port.unwrap_or(usual)));
        let first_hop = self.first_uri().map(|uri| (uri.host, uri.port.unwrap_or(usual)));
        self.is_first_hop = is_the_peer || sent_by == first_hop;
    }

    /// A target refresh by a response to our request.
    pub fn retarget_by_response(&mut self, response: &Response) {
        let was_first_hop = self.is_first_hop && self.flow == response.flow;
        if self.retarget(response) && response.flow.is_reliable() {
            let hop = self.hop().ok().and_then(|hop| hop.address());
            self.is_first_hop = was_first_hop || hop == Some(response.flow.remote);
        }
    }

    fn retarget(&mut self, message: &Message) -> bool {
        let Some(target) = contact(message) else { return false };
        target.without_headers().clone_into(&mut self.target);
        (self.flow, self.is_first_hop) = (message.flow, false);
        true
    }

    fn first_route(&self) -> Option<Uri<'_>> {
        Some(Address::parse(self.routes.first()?).ok()?.uri)
    }

    fn first_uri(&self) -> Option<Uri<'_>> {
        self.first_route().or_else(|| Uri::parse(&self.target).ok())
    }

    fn hop(&self) -> Result<Hop, String> {
        if self.flow.is_inner() || (self.is_pinned && !self.flow.is_reliable() && !self.is_secure) {
            return Ok(Hop::over(self.flow));
        }
        let first = self.first_route().map_or(&*self.target, |route| route.as_str());
        let hop = Hop::on_the_way(first, self.is_secure || is_sips(&self.target))?;
        let seed = FixedState::default().hash_one(&self.call_id);
        let is_connected = self.is_first_hop || (self.is_pinned && self.flow.is_reliable());
        let dialog = InDialog { flow: self.flow, is_connected, seed };
        Ok(Hop { dialog: Some(dialog), ..hop })
    }

    pub fn request(
        &mut self,
        method: Method,
        branch: Branch,
        owner: Option<Tag>,
        content: &Content,
    ) -> Outgoing {
        self.skip_cseqs(1);
        Outgoing { owner, ..self.write(method, branch, self.local_cseq, content) }
    }

    /// The ACK for the 2xx to our INVITE with this CSeq.
    pub fn ack(&self, branch: Branch, cseq: u32, content: &Content) -> Outgoing {
        self.write(Method::Ack, branch, cseq, content)
    }

    fn write(&self, method: Method, branch: Branch, cseq: u32, content: &Content) -> Outgoing {
        // A strict router takes the Request-URI, and the target goes last (RFC 3261 12.2.1.1).
        let strict = self.first_route().filter(|route| !route.params.has("lr"));
        let mut writer =
            Writer::request(method, strict.map_or(&self.target, |route| route.without_headers()));
        for route in self.routes.iter().skip(usize::from(strict.is_some())) {
            writer.headers.put(Name::Route, route);
        }
        if strict.is_some() {
            writer.headers.address(Name::Route, &self.target);
        }
        (writer.headers.put(Name::From, &self.local).put(Name::To, &self.remote))
            .put(Name::CallId, &self.call_id)
            .put(Name::CSeq, text!(cseq, " ", method_name(method)));
        if method != Method::Ack {
            writer.headers.put(Name::Supported, "timer"); // RFC 4028 7.1
        }
        Outgoing { method, branch, owner: None, hop: self.hop(), bytes: writer.finish(content) }
    }
}

/// The addressing of a request outside any dialog (RFC 3261 8.1.1).
#[derive(Debug, Clone)]
pub(crate) struct Envelope {
    pub uri: ByteString,
    /// URIs, without brackets.
    pub from: ByteString,
    pub to: ByteString,
    pub way: Way,
}

/// Where a request outside any dialog goes first.
#[derive(Debug, Clone)]
pub(crate) enum Way {
    /// Through the next hop if there is one, or else straight to the Request-URI.
    Usual,
    /// To this URI, which the request does not name.
    To(ByteString),
    /// Along a flow that is there already: a registered client's, or the one to another of our roles.
    Over(Flow),
    /// Along a connection while it is open, and then to this URI.
    Connected(Flow, ByteString),
}

impl Envelope {
    fn next_hop<'a>(&self, settings: &'a Settings) -> Option<&'a str> {
        settings.next_hop.as_deref().filter(|_| matches!(self.way, Way::Usual))
    }

    pub fn hop(&self, settings: &Settings) -> Result<Hop, String> {
        let first = match &self.way {
            Way::Usual => self.next_hop(settings).unwrap_or(&self.uri),
            Way::To(uri) => uri,
            Way::Over(flow) => return Ok(Hop::over(*flow)),
            Way::Connected(flow, uri) => {
                return Ok(Hop { dialog: Hop::over(*flow).dialog, ..Hop::to(uri)? });
            }
        };
        Hop::on_the_way(first, is_sips(&self.uri))
    }

    /// Whether the request's Contact must be a SIPS URI (RFC 3261 8.1.1.8).
    pub fn calls_for_sips(&self, settings: &Settings) -> bool {
        is_sips(&self.uri) || self.next_hop(settings).is_some_and(is_sips)
    }

    /// Starts the request with the headers that name it.
    pub fn writer(
        &self,
        settings: &Settings,
        method: Method,
        tag: Tag,
        call_id: &str,
        cseq: u32,
    ) -> Writer {
        let mut writer = Writer::request(method, &self.uri);
        if let Some(next_hop) = self.next_hop(settings) {
            let is_loose = Uri::parse(next_hop).is_ok_and(|uri| uri.params.has("lr"));
            let lr = if is_loose { "" } else { ";lr" };
            writer.headers.address(Name::Route, format_args!("{next_hop}{lr}"));
        }
        (writer.headers.put(Name::From, text!("<", self.from, ">;tag=", tag)))
            .put(Name::To, text!("<", self.to, ">"))
            .put(Name::CallId, call_id)
            .put(Name::CSeq, text!(cseq, " ", method_name(method)));
        writer
    }
}
