//! A group's part in a temporary group: as the temporary group itself, or as a constituent.
//!
//! The calls of two groups are joined by a [`link`]: one session between their functions, which has a
//! seat in each call under the other group's ID. Seen from the temporary group it is a [`branch`].
//! Seen from the constituent, which is then [`non_controlling`], it leads to the head.

mod branch;
mod inquiry;
mod link;
mod non_controlling;
mod priority;
mod roster;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use self::inquiry::Inquiries;
pub(super) use self::inquiry::{
    authorise, end_inquiries, handle_inquiry_event, handle_inquiry_timeout,
};
pub(super) use self::link::Links;
use super::call::Call;
use super::{GroupActor, Home, entry, orders};
use crate::controlling::{Context, Inbound};
use crate::directory::temporary::Constituent;
use crate::directory::{Group, Member, Partner};
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::mcptt::tags::is_focus;
use crate::sip::address::Address;
use crate::sip::dialog::{Envelope, Way};
use crate::sip::flow::InnerEnd;
use crate::sip::message::Message;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::timer::earliest;

/// What the server knows of the groups around one. It comes as mail, whenever any of it changes.
#[derive(Debug, Clone, Default)]
pub(crate) struct Patch {
    pub head: Option<Head>,
    /// The constituents that are homed here, at any depth.
    pub locals: Vec<Arc<Group>>,
    /// Those that take part through a function: a partner's, and any of ours that has a call.
    pub branches: Vec<Constituent>,
    /// Those that would, but are below such a call of ours.
    pub covered: Vec<Constituent>,
    /// Who has a seat in one of those calls of ours.
    pub seated: HashSet<UserId>,
}

/// The temporary group that a group is part of.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Head {
    pub group: GroupId,
    /// The PSI of the partner that controls it. `None` is this server.
    pub host: Option<Identity>,
    /// A MESSAGE has made it. The members were told, and must call it by its own ID.
    pub is_regroup: bool,
}

/// What outlives a call.
#[derive(Debug, Default)]
pub(super) struct Ties {
    pub patch: Patch,
    /// A partner's users who count as members for the length of the call.
    guests: HashSet<UserId>,
    inquiries: Inquiries,
    /// The temporary group that has asked whether a member may call it, and until when that counts.
    asked_by: Option<(Head, Instant)>,
}

impl Ties {
    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.inquiries.deadline(), self.asked_by.as_ref().map(|&(_, until)| until)])
    }

    fn head(&self) -> Option<&Head> {
        self.patch.head.as_ref().or(self.asked_by.as_ref().map(|(head, _)| head))
    }

    fn has_constituent(&self, id: &GroupId) -> bool {
        self.local(id).is_some() || self.patch.branches.iter().any(|branch| branch.id == *id)
    }

    fn local(&self, id: &GroupId) -> Option<&Arc<Group>> {
        self.patch.locals.iter().find(|group| group.id == *id)
    }

    /// Whether a call has company without any member of its own.
    pub fn has_other_groups(&self) -> bool {
        !self.patch.branches.is_empty() || self.head().is_some()
    }
}

impl GroupActor {
    pub fn is_affiliated(&self, member: &Member) -> bool {
        self.home.is_member_affiliated(member)
    }

    pub fn has_seated(&self, user: &UserId) -> bool {
        self.call.as_ref().is_some_and(|call| call.seats.of(user).is_some())
    }

    /// The users who are in its call, or on the way into it.
    pub fn seated(&self) -> impl Iterator<Item = &UserId> {
        let seats = self.call.iter().flat_map(|call| call.seats.iter());
        seats.filter(|seat| !seat.leg.stream.is_function).map(|seat| seat.leg.user())
    }

    /// `group` has the members of the local constituents, affiliated as they are there.
    pub(super) fn handle_patch(&mut self, group: Arc<Group>, patch: Patch) {
        let (home, mut call) = (&mut self.home, self.call.as_deref_mut());
        let old = std::mem::replace(&mut home.ties.patch, patch);
        if group.is_temporary() {
            home.follow_constituents(&group);
        }
        orders::reconfigure(home, call.as_deref_mut(), home.cx.clone(), Some(group));
        if let Some(call) = call.filter(|call| !call.is_over) {
            call.follow_branches(home, &[old.branches, old.covered].concat());
            if home.ties.patch.head != old.head {
                call.follow_head(home, old.head.as_ref());
            }
            call.fill_seats(home);
            call.release_if_only_links_are_left(home);
        }
    }
}

/// An INVITE comes from a user, or from the function of a group above or below this one.
pub(super) fn handle_invite(
    home: &mut Home,
    slot: &mut Option<Box<Call>>,
    request: &mut Inbound,
) -> Result<(), Refusal> {
    match function_of(request).cloned() {
        Some(group) if home.ties.has_constituent(&group) => {
            branch::handle_invite(home, slot, request, group)
        }
        Some(group) => non_controlling::handle_invite(home, slot, request, group),
        None if inquiry::is_needed(home, request) => inquiry::begin(home, slot.as_deref(), request),
        None => {
            non_controlling::check_regrouped(home, slot.as_deref(), request)?;
            branch::check_associated_group(home, slot.is_some(), request)?;
            let running = slot.is_some();
            entry::handle_invite(home, slot, request)?;
            // Whoever was sent here by 302 wants the temporary group's call.
            let was_sent = || {
                home.ties.head().is_some()
                    && home.cx.is_non_controlling_psi(&request.incoming.uri())
            };
            if let Some(call) = slot.as_mut().filter(|_| running && was_sent()) {
                call.call_head(home);
            }
            Ok(())
        }
    }
}

/// The group whose function has sent a request, unless a user has.
pub(crate) fn function_of(request: &Inbound) -> Option<&GroupId> {
    request.info.calling_group.as_ref().filter(|_| is_focus(&request.incoming))
}

/// The identities in P-Asserted-Identity.
fn asserted(message: &Message) -> impl Iterator<Item = Identity> {
    let addresses = message.list(Name::PAssertedIdentity).take(2).flat_map(Address::parse);
    addresses.flat_map(|address| Identity::parse(address.uri.as_str()))
}

impl Context {
    /// The partner whose controlling function has sent this.
    pub(crate) fn partner_behind(&self, message: &Message) -> Option<&Partner> {
        asserted(message).find_map(|id| self.directory.partner(&id))
    }

    /// Addresses a request from our controlling function to the non-controlling one of a constituent.
    pub(in crate::controlling) fn to_non_controlling(&self, constituent: &Constituent) -> Envelope {
        let partner = self.directory.home_of(&constituent.id);
        match constituent.non_controlling.as_ref().or(partner.map(|it| &it.psi)) {
            Some(psi) => envelope(psi, &self.settings.psi, way_to(partner)),
            None => {
                let way = Way::Over(self.sip.inner_flow(InnerEnd::Controlling, None));
                envelope(&self.settings.non_controlling_psi, &self.settings.psi, way)
            }
        }
    }
}

fn envelope(to: &Identity, from: &Identity, way: Way) -> Envelope {
    let uri = to.uri().without_headers().into();
    Envelope { uri, from: from.as_str().into(), to: to.as_str().into(), way }
}

fn way_to(partner: Option<&Partner>) -> Way {
    let contact = partner.and_then(|partner| partner.contact.as_ref());
    contact.map_or(Way::Usual, |contact| Way::To(contact.as_str().into()))
}
