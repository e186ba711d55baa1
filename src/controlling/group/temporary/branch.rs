//! The controlling function of a temporary group, towards its constituents (TS 24.379 10.1.1.4.1.2,
//! 10.1.1.4.2 step 9e).

use std::sync::Arc;
use std::time::Duration;

use super::link::{self, Link};
use super::{asserted, way_to};
use crate::controlling::Inbound;
use crate::controlling::admission::has_right;
use crate::controlling::group::Home;
use crate::controlling::group::admission::is_in_service;
use crate::controlling::group::call::Call;
use crate::controlling::group::facts::Subject;
use crate::controlling::group::seats::State;
use crate::controlling::leg::answer_other;
use crate::controlling::priority::authorise_raising;
use crate::directory::temporary::Constituent;
use crate::directory::{Group, GroupKind, Member, Right};
use crate::floor::CallKind;
use crate::floor::{Talk, talk};
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::mcptt::info::Info;
use crate::mcptt::resource_list;
use crate::mcptt::warning::{
    FOCUS_ASSIGNED, GROUP_DISABLED, MAY_NOT_INITIATE, MAY_NOT_JOIN, NOT_A_MEMBER,
};
use crate::sip::Method;
use crate::sip::body::Body;
use crate::sip::deviation::Deviations;
use crate::sip::link::{Incoming, Tag};
use crate::sip::message::Response;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

const CLAUSE: &str = "TS 24.379 10.1.1.4.1.2";
/// How long the caller's answer waits for the floor request of a branch's talker.
const TALKER_PATIENCE: Duration = Duration::from_secs(1);
const MAX_GUESTS: usize = 16 * 1024;

/// A constituent that has a call asks for it to be merged.
pub(super) fn handle_invite(
    home: &mut Home,
    slot: &mut Option<Box<Call>>,
    request: &mut Inbound,
    group: GroupId,
) -> Result<(), Refusal> {
    const CLAUSE: &str = "TS 24.379 10.1.1.4.2";
    let partner = home.cx.directory.home_of(&group);
    let named = home.ties.patch.branches.iter().find(|branch| branch.id == group);
    // A function that we know by its address asserts the same user part in its own domain.
    let is_its = |psi: &Identity, id: &Identity| {
        psi == id
            || (psi.is_at(request.incoming.flow.remote.ip()) && psi.uri().has_same_user(&id.uri()))
    };
    let is_known = |id: Identity| {
        named.and_then(|it| it.non_controlling.as_ref()).is_some_and(|psi| is_its(psi, &id))
            || partner.is_some_and(|partner| partner.psi.uri().host == id.uri().host)
    };
    let is_local = request.incoming.flow.is_inner() && home.ties.local(&group).is_some();
    if !is_local && !asserted(&request.incoming).any(is_known) {
        let cause = format!("P-Asserted-Identity is not the non-controlling function of {group}");
        return Err(Refusal::new(403, CLAUSE, cause));
    }
    is_in_service(&home.group, &request.incoming)?;
    authorise_raising(&home.cx, &request.caller, Some(&home.group), &request.info)?;
    let way = way_to(partner);
    link::take_invite(home, slot, request, (group, false, way), CLAUSE)
}

/// A caller who names their constituent is judged by it, too (TS 24.379 6.3.5.2).
pub(super) fn check_associated_group(
    home: &Home,
    has_call: bool,
    request: &Inbound,
) -> Result<(), Refusal> {
    const CLAUSE: &str = "TS 24.379 6.3.5.2";
    let named = request.info.associated_group.as_ref();
    let Some(id) = named.filter(|_| home.group.is_temporary() && request.aimed_at.is_none()) else {
        return Ok(());
    };
    let Some(group) = home.ties.local(id) else {
        // A guest belongs to a partner's constituent.
        let cause = || format!("<associated-group-id> {id} is no constituent of the group");
        return home
            .ties
            .has_constituent(id)
            .then_some(())
            .ok_or_else(|| NOT_A_MEMBER.refusal(CLAUSE, cause()));
    };
    if group.disabled {
        return Err(GROUP_DISABLED.refusal(CLAUSE, format!("the constituent {id} is disabled")));
    } else if group.members.get(&request.caller).is_none() {
        return Err(NOT_A_MEMBER.refusal(CLAUSE, format!("the user is no member of {id}")));
    }
    match has_call || home.group.kind == GroupKind::Chat {
        true => has_right(&home.cx, request, Some(group), Right::Join, MAY_NOT_JOIN, CLAUSE),
        false => {
            has_right(&home.cx, request, Some(group), Right::Initiate, MAY_NOT_INITIATE, CLAUSE)
        }
    }
}

impl Home {
    /// A change of affiliation in a constituent outdates any that was made in the temporary group.
    pub(super) fn follow_constituents(&mut self, group: &Group) {
        let is_outdated = |user: &&UserId| {
            let [old, new] =
                [&*self.group, group].map(|it| it.members.get(user).map(|it| it.affiliated));
            old.zip(new).is_some_and(|(old, new)| old != new)
        };
        for user in
            self.affiliations.records.keys().filter(is_outdated).cloned().collect::<Vec<_>>()
        {
            self.affiliations.forget(&user);
            self.changed.push(Subject::Affiliation(user));
        }
    }

    pub fn with_guests(&mut self, group: Arc<Group>) -> Arc<Group> {
        self.ties.guests.retain(|guest| group.members.get(guest).is_none());
        let guests =
            self.group.members.iter().filter(|member| self.ties.guests.contains(&member.id));
        match self.ties.guests.is_empty() {
            true => group,
            false => with_members(&group, group.members.iter().chain(guests).cloned().collect()),
        }
    }

    pub fn dismiss_guests(&mut self) {
        if !self.ties.guests.is_empty() {
            let guests = std::mem::take(&mut self.ties.guests);
            let own = self.group.members.iter().filter(|member| !guests.contains(&member.id));
            self.group = with_members(&self.group, own.cloned().collect());
        }
    }
}

fn with_members(group: &Group, members: Vec<Member>) -> Arc<Group> {
    Arc::new(Group { members: members.into(), ..group.clone() })
}

impl Link {
    /// A 200 that says floor-taken is followed by an INFO.
    pub(super) fn expect_talker(&mut self, home: &Home, response: &Response) {
        let info =
            Body::of(response).and_then(|body| Info::find(&body, &mut Deviations::default()));
        let is_taken =
            info.is_ok_and(|info| info.is_some_and(|it| it.is_floor_taken == Some(true)));
        self.talker_due = is_taken.then(|| home.now() + TALKER_PATIENCE);
    }
}

impl Call {
    /// Invites the branches that are not among the `known`, and sends away those that are none any more.
    pub(super) fn follow_branches(&mut self, home: &mut Home, known: &[Constituent]) {
        let is_gone = |link: &&Link| !link.is_head && !home.ties.has_constituent(&link.group);
        for tag in self.links.iter().filter(is_gone).map(|link| link.tag).collect::<Vec<_>>() {
            self.remove(home, tag, CLAUSE, "the group is no longer a constituent");
        }
        for branch in home.ties.patch.branches.clone() {
            if !self.is_over
                && !known.contains(&branch)
                && !self.links.is_named(&UserId(branch.id.0.clone()))
            {
                self.invite_function(home, &branch.id, false, home.cx.to_non_controlling(&branch));
            }
        }
    }

    /// A link is about to go without a BYE from its other end.
    pub(super) fn note_lost_branch(&mut self, home: &Home, tag: Tag) {
        let link = self.links.get(tag).filter(|link| !link.is_head && !link.is_local());
        if let Some(group) = link.map(|link| link.group.clone()) {
            self.links.lost.retain(|(other, _)| *other != group);
            self.links.lost.push((group, home.now() + home.cx.settings.partner_timeout));
        }
    }

    /// Invites those that are due again. A partner that has restarted knows nothing of this call.
    pub fn recall_lost_branches(&mut self, home: &mut Home) {
        for (group, mut due) in std::mem::take(&mut self.links.lost) {
            let seat = self.seats.of(&UserId(group.0.clone())).map(|seat| seat.state);
            let branch = home.ties.patch.branches.iter().find(|branch| branch.id == group);
            let Some(branch) = branch.filter(|_| seat != Some(State::Joined)) else { continue };
            if seat.is_none() && due <= home.now() {
                due = home.now() + home.cx.settings.partner_timeout;
                self.invite_function(home, &group, false, home.cx.to_non_controlling(branch));
            }
            self.links.lost.push((group, due));
        }
    }

    /// Chat calls that have been merged keep each other going. The last user to leave them ends that.
    pub(super) fn release_if_only_links_are_left(&mut self, home: &mut Home) {
        let is_local_branch = |link: &Link| link.is_local() && !link.is_head;
        if self.kind == CallKind::Chat
            && self.links.len() > 0
            && self.seats.len() == self.links.len()
            && self.links.iter().all(is_local_branch)
            && home.ties.patch.seated.is_empty()
        {
            self.release(home, "nobody is left to talk to");
        }
    }

    /// A partner that will not invite its members lists them (RFC 5318). They are guests for this call.
    /// Returns whether the response is such a list.
    pub(super) fn invite_listed_users(
        &mut self,
        home: &mut Home,
        tag: Tag,
        response: &Response,
    ) -> bool {
        let is_list = response.status == 403
            && FOCUS_ASSIGNED.is_in(response)
            && response.get(Name::PRefusedUriList).is_some();
        if !is_list || self.links.get(tag).is_none_or(|link| link.is_head) {
            return false;
        }
        let listed = match Body::of(response).and_then(|body| resource_list::entries(&body)) {
            Ok(listed) => listed,
            Err(refusal) => {
                tracing::warn!(group = %home.group.id, cause = %refusal.cause, "cannot invite a partner's users");
                return false;
            }
        };
        let mut members: Vec<_> = home.group.members.iter().cloned().collect();
        for user in listed.into_iter().map(|entry| entry.user) {
            let is_user =
                !home.ties.has_constituent(&GroupId(user.0.clone())) && user.0 != home.group.id.0;
            let is_new = is_user && home.group.members.get(&user).is_none();
            if is_new
                && home.ties.guests.len() < MAX_GUESTS
                && home.ties.guests.insert(user.clone())
            {
                members.push(Member::new(user.clone()));
                self.left_out.push_back(user);
            }
        }
        home.group = with_members(&home.group, members);
        self.fill_seats(home);
        true
    }

    pub(super) fn handle_link_request(
        &mut self,
        home: &mut Home,
        tag: Tag,
        request: &Incoming,
        body: &Body,
    ) {
        let is_floor_request =
            request.is(Method::Info) && request.lists(Name::InfoPackage, talk::INFO_PACKAGE);
        let Some(link) = self.links.get_mut(tag).filter(|link| is_floor_request && !link.is_head)
        else {
            return answer_other(&mut home.agent.io, request, body);
        };
        let seat = self.seats.get(tag).filter(|seat| seat.state == State::Joined);
        let too_early = || Refusal::new(403, CLAUSE, "the call is not merged yet");
        match seat.ok_or_else(too_early).and_then(|seat| Ok((seat, floor_request(link, body)?))) {
            Ok((seat, talk)) => {
                home.agent.io.reply(request, 200, &Content::default());
                self.media.inherit(&seat.leg.stream, &talk);
            }
            Err(refusal) => home.agent.io.refuse(request, &refusal),
        }
        link.talker_due = None;
        self.advance_setup(home);
    }
}

fn floor_request(link: &Link, body: &Body) -> Result<Talk, Refusal> {
    let named = Info::find(body, &mut Deviations::default())?.and_then(|info| info.calling_group);
    if named.is_some_and(|group| group != link.group) {
        let cause =
            format!("<mcptt-calling-group-id> is not {}, whose session this is", link.group);
        return Err(Refusal::new(403, CLAUSE, cause));
    }
    let content = body.find(talk::MEDIA_TYPE).ok_or_else(|| "the INFO has none".to_owned());
    content.and_then(|content| Talk::parse(content)).map_err(|why| {
        Refusal::new(400, "TS 24.379 F.5", format!("the floor request is of no use: {why}"))
    })
}
