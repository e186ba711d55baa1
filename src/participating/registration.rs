//! REGISTER: a client's own (RFC 3261 10.3), and an S-CSCF's report of one (TS 24.379 7.3.2).

use std::net::SocketAddr;
use std::time::SystemTime;

use super::bindings::{Binding, DEFAULT_EXPIRES, is_same_client};
use super::gate::identities;
use super::home::Home;
use crate::directory::served::{BindingFact, BindingSource};
use crate::mcptt::identity::Identity;
use crate::role::Inbound;
use crate::sip::Transport;
use crate::sip::address::Address;
use crate::sip::body::Body;
use crate::sip::flow::{Flow, Hop};
use crate::sip::link::Incoming;
use crate::sip::message::{self, Parsed};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::subscription::expires;
use crate::sip::syntax::{Shown, number};
use crate::sip::write::Content;

/// The type of the part that holds the client's REGISTER.
pub(super) const ENCLOSED: &str = "message/sip";
const CLAUSE: &str = "RFC 3261 10.3";
/// What an IMS client asks for (TS 24.229 5.1.1.2.1), in seconds.
const LONGEST: u32 = 600_000;
/// Bounds what one registration keeps of Call-ID and Path together, in bytes.
const MAX_KEPT: usize = 2048;

pub(super) fn is_third_party(Inbound { incoming, .. }: &Inbound) -> bool {
    identities(incoming, Name::From) != identities(incoming, Name::To)
}

/// The body of the REGISTER that this one encloses, or else its own.
pub(super) fn clients_body(incoming: &Incoming, body: Body) -> Result<Body, Refusal> {
    // The enclosed message is whole, whatever transport it has come by.
    let flow = Flow::new(0, Transport::Udp, incoming.flow.remote);
    for part in body.parts.iter().filter(|part| part.is(ENCLOSED)) {
        match message::parse(part.content.clone(), flow) {
            Parsed::Request(register) => return Body::of(&register),
            Parsed::Response(_) => {}
            Parsed::Malformed(_, refusal) => {
                let cause = format!("the enclosed message is malformed: {}", refusal.cause);
                return Err(Refusal::new(400, "TS 24.229 5.4.1.7A", cause));
            }
        }
    }
    Ok(body)
}

/// The 200 to a third-party REGISTER.
pub(super) fn unheeded(incoming: &Incoming) -> Content {
    let mut content = Content::default();
    content.headers.copy(Name::Contact, incoming).add(Name::Expires, core_expires(incoming));
    content
}

fn core_expires(incoming: &Incoming) -> u32 {
    let of_contact =
        incoming.address(Name::Contact).and_then(|it| number(it.params.get("expires")?));
    of_contact.or(expires(incoming)).unwrap_or(DEFAULT_EXPIRES)
}

/// One value of Contact, and the seconds that it asks for.
fn read_contact(incoming: &Incoming, text: &str) -> Result<(Identity, u32), Refusal> {
    let fault = |why: &dyn std::fmt::Display| {
        Refusal::new(400, CLAUSE, format!("the Contact `{}` is of no use: {why}", Shown(text)))
    };
    let address = Address::parse(text).map_err(|error| fault(&error))?;
    Hop::to(address.uri.as_str()).map_err(|why| fault(&why))?;
    let contact = Identity::parse(address.uri.as_str()).map_err(|error| fault(&error))?;
    let seconds = address.params.get("expires").and_then(number).or(expires(incoming));
    Ok((contact, seconds.unwrap_or(DEFAULT_EXPIRES).min(LONGEST)))
}

impl Home {
    pub fn register(
        &mut self,
        request: &Inbound,
        is_authorised: bool,
        is_trusted: bool,
    ) -> Result<(), Refusal> {
        let is_from_core = is_trusted && is_third_party(request);
        let mut bindings = self.bindings.clone();
        let mut removed = Vec::new();
        for text in request.incoming.list(Name::Contact) {
            if text == "*" {
                removed.extend(remove_all(&mut bindings, request)?);
                continue;
            }
            let (contact, seconds) = read_contact(&request.incoming, text)?;
            let (source, flow, seconds) = match is_from_core {
                true => (BindingSource::Core { contact }, None, core_expires(&request.incoming)),
                false => {
                    let (source, flow) = way_back(&request.incoming, contact, is_trusted)?;
                    (source, flow, seconds)
                }
            };
            let (identity, client_id) = (request.address.clone(), request.info.client_id.clone());
            let ends = self.moment_in(seconds);
            let mut fact = BindingFact { identity, client_id, is_authorised, ends, source };
            let earlier: Vec<_> = bindings.extract_if(.., |it| replaces(&fact, &it.fact)).collect();
            for Binding { fact: earlier, .. } in &earlier {
                check_order(&earlier.source, &request.incoming)?;
                fact.is_authorised |= earlier.is_authorised && is_same_client(earlier, &fact);
                fact.client_id = fact.client_id.or_else(|| earlier.client_id.clone());
            }
            match seconds {
                0 => removed.push(fact),
                _ => bindings.push(Binding { fact, flow }),
            }
        }
        // The settings of a client that has gone would keep it authorised.
        for gone in removed {
            let is_its = |binding: &Binding| is_same_client(&binding.fact, &gone);
            if !bindings.iter().any(|binding| binding.is_registration() && is_its(binding)) {
                bindings.retain(|binding| !is_its(binding));
            }
        }
        self.set_bindings(bindings)?;
        let registrations = self.bindings.iter().filter(|it| it.is_registration()).count();
        tracing::info!(peer = %request.incoming.flow, registrations, "registered");
        let content =
            if is_from_core { unheeded(&request.incoming) } else { self.listing(request) };
        self.agent.io.reply(&request.incoming, 200, &content);
        Ok(())
    }

    /// Every contact of the identity, with the time that it has left.
    fn listing(&self, request: &Inbound) -> Content {
        let (mut content, now) = (Content::default(), self.cx.date(self.now()));
        for Binding { fact, .. } in
            self.bindings.iter().filter(|it| it.fact.identity == request.address)
        {
            if let (BindingSource::Client { contact, .. }, Some(ends)) = (&fact.source, fact.ends) {
                let left = SystemTime::from(ends).duration_since(now).unwrap_or_default();
                let left = left.as_secs_f64().ceil();
                content.headers.add(Name::Contact, format_args!("<{contact}>;expires={left}"));
            }
        }
        content.headers.copy(Name::Path, &request.incoming);
        content
    }
}

fn remove_all(bindings: &mut Vec<Binding>, request: &Inbound) -> Result<Vec<BindingFact>, Refusal> {
    let incoming = &request.incoming;
    if expires(incoming) != Some(0) || incoming.list(Name::Contact).count() > 1 {
        return Err(Refusal::new(400, CLAUSE, "Contact: * must stand alone, with Expires: 0"));
    }
    let own =
        bindings.extract_if(.., |it| it.is_registration() && it.fact.identity == request.address);
    own.map(|Binding { fact, .. }| check_order(&fact.source, incoming).map(|()| fact)).collect()
}

/// A client that comes back under its ID from another address has left the old one.
fn replaces(new: &BindingFact, old: &BindingFact) -> bool {
    match (&new.source, &old.source) {
        (BindingSource::Core { .. }, BindingSource::Core { .. }) => is_same_client(new, old),
        (BindingSource::Client { contact: a, .. }, BindingSource::Client { contact: b, .. }) => {
            let is_same_id = new.client_id.is_some() && new.client_id == old.client_id;
            new.identity == old.identity && (a == b || is_same_id)
        }
        _ => false,
    }
}

/// RFC 3261 10.3 step 7.
fn check_order(earlier: &BindingSource, incoming: &Incoming) -> Result<(), Refusal> {
    match earlier {
        BindingSource::Client { call_id, cseq, .. }
            if **call_id == *incoming.call_id && incoming.cseq <= *cseq =>
        {
            Err(Refusal::new(500, CLAUSE, format!("CSeq {} is not above {cseq}", incoming.cseq)))
        }
        _ => Ok(()),
    }
}

/// A client outside the trusted sources is reached where its REGISTER has come from. That passes a
/// NAT, and lets nobody aim our requests at a third party. Any other is reached where it says, over
/// its own connection if it has asked for that transport.
fn way_back(
    incoming: &Incoming,
    contact: Identity,
    is_trusted: bool,
) -> Result<(BindingSource, Option<Flow>), Refusal> {
    let path: Vec<_> = incoming.list(Name::Path).map(str::to_owned).collect();
    let proxies = path.iter().map(|value| Address::parse(value)).collect::<Result<Vec<_>, _>>();
    let proxies = proxies
        .map_err(|error| Refusal::new(400, "RFC 3327 4", format!("Path is malformed: {error}")))?;
    if path.iter().map(String::len).sum::<usize>() + incoming.call_id.len() > MAX_KEPT {
        return Err(Refusal::new(513, "RFC 3261 21.5.7", "Call-ID and Path are too long to keep"));
    }
    let (flow, named) = (incoming.flow, proxies.first().map_or(contact.uri(), |proxy| proxy.uri));
    let is_its_connection = flow.is_reliable()
        && incoming.list(Name::Via).count() == 1
        && Hop::to(named.as_str()).is_ok_and(|hop| hop.transport == flow.transport)
        && names_itself(incoming, &contact);
    let first_hop = match is_trusted {
        true => named.as_str().to_owned(),
        false if flow.is_reliable() => {
            let port =
                Hop::to(named.as_str()).map_or(flow.remote.port(), |it| it.port_or_default());
            let listens_at = SocketAddr::new(flow.remote.ip(), port);
            format!("sip:{listens_at};transport={}", flow.transport)
        }
        false => format!("sip:{}", flow.remote),
    };
    let (call_id, cseq) = (incoming.call_id.to_string(), incoming.cseq);
    let source = BindingSource::Client { contact, first_hop, path, call_id, cseq };
    Ok((source, (!is_trusted || is_its_connection).then_some(flow)))
}

/// Whether the contact is the sender itself, as its Via gives it.
fn names_itself(incoming: &Incoming, contact: &Identity) -> bool {
    let (contact, via) = (contact.uri(), incoming.top_via());
    via.host.eq_ignore_ascii_case(contact.host) && via.port == contact.port
}
