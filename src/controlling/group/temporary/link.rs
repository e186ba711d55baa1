//! The session between the functions of two groups: what is the same at both its ends.

use std::time::{Duration, Instant};

use bytes::Bytes;
use rand::RngExt;

use super::asserted;
use super::priority::Tidings;
use super::roster::Watch;
use crate::controlling::Inbound;
use crate::controlling::admission::{accept_contact, acceptable_media};
use crate::controlling::context::no_media;
use crate::controlling::group::Home;
use crate::controlling::group::admission::{BOTH_TAGS, codecs};
use crate::controlling::group::call::Call;
use crate::controlling::group::entry::Entry;
use crate::controlling::group::release::Departure;
use crate::controlling::group::seats::{Seat, State};
use crate::controlling::invitation::{Invitation, Inviter};
use crate::controlling::leg::Leg;
use crate::controlling::priority::{Notice, requested};
use crate::floor::stream::Profile;
use crate::floor::{CallKind, CallPriority, talk};
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::observe::{Note, What};
use crate::sip::Method;
use crate::sip::dialog::{Envelope, Way};
use crate::sip::event::Event;
use crate::sip::link::Tag;
use crate::sip::message::{Message, Response};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::session::Face;
use crate::sip::side::Side;
use crate::sip::timer::earliest;
use crate::sip::write::Content;

/// `controlling.partner_timeout` is cut into this many intervals between probes.
const PROBES: u32 = 3;

#[derive(Debug, Default)]
pub(in crate::controlling::group) struct Links {
    all: Vec<Link>,
    /// When to call the head, if there is no link to it by then.
    pub(super) call_head_at: Option<Instant>,
    /// A head that fell silent is left alone until then.
    pub(super) shun_head_until: Option<Instant>,
    /// The partners' constituents that have dropped out, and when each may be invited again.
    pub(super) lost: Vec<(GroupId, Instant)>,
}

#[derive(Debug)]
pub(super) struct Link {
    pub tag: Tag,
    /// The group at its other end.
    pub group: GroupId,
    pub is_head: bool,
    /// How further requests reach that function.
    pub way: Way,
    /// What the function is known as, and its session identity.
    pub identities: Vec<Identity>,
    pub session: Option<String>,
    /// The floor is the head's.
    pub is_merged: bool,
    /// Until when a branch's talker is waited for.
    pub talker_due: Option<Instant>,
    /// When to look whether the other system still answers, and for how many intervals it has not.
    probe: Option<(Instant, u32)>,
    pub tidings: Tidings,
    pub watch: Watch,
}

impl Link {
    fn new(tag: Tag, group: GroupId, is_head: bool, way: Way) -> Self {
        let (identities, session, is_merged, talker_due, probe, tidings, watch) =
            Default::default();
        Self {
            tag,
            group,
            is_head,
            way,
            identities,
            session,
            is_merged,
            talker_due,
            probe,
            tidings,
            watch,
        }
    }

    pub fn is_local(&self) -> bool {
        matches!(self.way, Way::Over(_))
    }

    /// The name of its seat.
    pub fn name(&self) -> UserId {
        UserId(self.group.0.clone())
    }

    fn learn_from(&mut self, message: &Message) {
        self.identities.extend(asserted(message));
        self.session = message.address(Name::Contact).map(|it| it.uri.without_headers().to_owned());
    }
}

impl Links {
    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn has(&self, tag: Tag) -> bool {
        self.get(tag).is_some()
    }

    pub fn is_named(&self, name: &UserId) -> bool {
        self.all.iter().any(|link| link.group.0 == name.0)
    }

    pub fn has_head(&self) -> bool {
        self.head().is_some()
    }

    pub fn is_merged(&self) -> bool {
        self.head().is_some_and(|link| link.is_merged)
    }

    /// Under a temporary group of this server, that one invites and notifies the members.
    pub fn defers(&self) -> bool {
        self.head().is_some_and(Link::is_local)
    }

    pub fn awaits_talker(&self) -> bool {
        self.all.iter().any(|link| link.talker_due.is_some())
    }

    pub fn deadline(&self) -> Option<Instant> {
        let each = self.all.iter().flat_map(|link| [link.talker_due, link.probe.map(|(at, _)| at)]);
        earliest(each.chain([self.call_head_at]))
    }

    pub(super) fn head(&self) -> Option<&Link> {
        self.all.iter().find(|link| link.is_head)
    }

    pub(super) fn get(&self, tag: Tag) -> Option<&Link> {
        self.all.iter().find(|link| link.tag == tag)
    }

    pub(super) fn get_mut(&mut self, tag: Tag) -> Option<&mut Link> {
        self.iter_mut().find(|link| link.tag == tag)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Link> {
        self.all.iter()
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Link> {
        self.all.iter_mut()
    }
}

/// How long the head may leave a floor request unanswered.
pub(super) fn interval(home: &Home) -> Duration {
    home.cx.settings.partner_timeout / PROBES
}

/// A function vouches for its users' floor priorities, so it may ask for any.
fn profile(group: &GroupId) -> Profile {
    Profile {
        user: UserId(group.0.clone()),
        anonymous_id: None,
        is_dispatcher: false,
        is_initiator: false,
        is_receive_only: false,
        priority: u8::MAX,
    }
}

/// Seats the function of `group`, whose INVITE has been found in order, and starts a call if need be.
pub(super) fn take_invite(
    home: &mut Home,
    slot: &mut Option<Box<Call>>,
    request: &mut Inbound,
    (group, is_head, way): (GroupId, bool, Way),
    clause: &'static str,
) -> Result<(), Refusal> {
    // One constituent's broadcast must not silence the others.
    request.info.broadcast.take_if(|_| !is_head);
    let cx = home.cx.clone();
    let offer = acceptable_media(&cx, request, codecs(Some(&home.group), slot.as_deref()), clause)?;
    accept_contact(&cx, request, BOTH_TAGS, clause)?;
    let is_emergency = requested(&request.info) == CallPriority::Emergency;
    let permit =
        slot.is_none().then(|| cx.permit(CallKind::Prearranged, is_emergency)).transpose()?;
    let mut opened =
        permit.map(|permit| Call::open(home, request, &offer.speech, permit)).transpose()?;
    let is_new = opened.is_some();
    let Some(call) = opened.as_mut().or(slot.as_mut()) else { return Err(Refusal::no_dialog()) };
    let side = cx.sip.side_of(&request.incoming);
    let stream = call.media.reserve(
        profile(&group),
        side.addresses(),
        Some(&offer),
        home.agent.io.rng.random(),
    );
    let mut stream = stream.map_err(|error| no_media(call.kind, error))?;

    // Nothing can refuse the request from here on.
    stream.is_function = true;
    stream.take_offer(offer);
    let tag = home.agent.take_invite(request.incoming.clone(), call.face(home, side, is_head));
    let way = if request.incoming.flow.is_inner() { Way::Over(request.incoming.flow) } else { way };
    let mut link = Link::new(tag, group, is_head, way);
    link.learn_from(&request.incoming);
    let (name, user) = (link.name(), &request.caller);
    let inviter = Inviter::new(
        home.anonymous_ids.party(user),
        user.0.clone(),
        &request.incoming,
        &request.info,
    );
    call.make_room(home, &name, None);
    if is_new {
        (call.initiator, call.inviter) = (name.clone(), Some(inviter.clone()));
        // A branch has company of its own, and need not wait for any.
        call.setup = call.setup.take().filter(|_| is_head);
    }
    let leg = Leg::new(&home.agent, tag, stream, CallPriority::Normal);
    home.note(
        leg.note(if is_new { What::CallStarted(call.kind) } else { What::Calling }, call.identity),
    );
    let entry = Some(Box::new(Entry::of_function(inviter)));
    call.seats.insert(Seat {
        leg,
        state: State::Waiting,
        address: name.0.clone(),
        client_id: None,
        entry,
    });
    call.links.all.push(link);
    call.take_priority(home, tag, &request.incoming, &request.info, &request.body);
    call.proceed_for_function(home, tag, &name, is_new);
    if is_new {
        *slot = opened;
    }
    Ok(())
}

impl Call {
    fn proceed_for_function(&mut self, home: &mut Home, tag: Tag, name: &UserId, is_new: bool) {
        if self.is_setting_up_for(name) {
            self.begin_setup(home);
            return self.advance_setup(home);
        }
        self.answer(home, tag, false);
        if is_new && !self.is_over {
            self.invite_other_groups(home);
            if self.kind != CallKind::Chat {
                self.invite_absent_members(home);
                self.release_if_deserted(home);
            }
        }
        self.advance_setup(home);
    }

    /// A call has begun. It is one with those of the groups above and below.
    pub fn invite_other_groups(&mut self, home: &mut Home) {
        self.follow_branches(home, &[]);
        self.call_head(home);
    }

    /// Towards the head we are the non-controlling function.
    pub(super) fn face(&self, home: &Home, side: Side<'_>, is_to_head: bool) -> Face {
        let settings = &home.cx.settings;
        let psi = if is_to_head { &settings.non_controlling_psi } else { &settings.psi };
        Face { identity: psi.as_str().into(), ..home.cx.focus(self.identity, side) }
    }

    /// TS 24.379 10.1.1.4.1.2, and towards the head 10.1.1.5.5, where the priority follows by re-INVITE.
    pub(super) fn invite_function(
        &mut self,
        home: &mut Home,
        group: &GroupId,
        is_head: bool,
        to: Envelope,
    ) {
        let Some(inviter) = &self.inviter else { return };
        let (normal, cx) = (Notice::default(), home.cx.clone());
        let invitation = Invitation {
            cx: &cx,
            session: self.identity,
            inviter,
            about: &self.about,
            notice: if is_head { &normal } else { &home.emergency.notice },
            speech: &self.speech,
            has_floor: true,
        };
        let (way, identity) = (to.way.clone(), Identity::parse(&to.to));
        let face = self.face(home, cx.sip.side_towards(&to), is_head);
        match invitation.send_to_function(
            &mut home.agent,
            &mut self.media,
            profile(group),
            to,
            face,
        ) {
            Ok(leg) => {
                home.note(leg.note(What::Invited, self.identity));
                self.invitations.push_back((home.now() + cx.settings.invite_timeout, leg.tag));
                let link = Link::new(leg.tag, group.clone(), is_head, way);
                self.links.all.push(Link { identities: identity.into_iter().collect(), ..link });
                let address = group.0.clone();
                self.seats.insert(Seat {
                    leg,
                    state: State::Invited,
                    address,
                    client_id: None,
                    entry: None,
                });
            }
            Err(error) => {
                let (name, departure) =
                    (UserId(group.0.clone()), Departure::for_lack_of_media(&error.to_string()));
                home.note(
                    Note::new(What::DidNotJoin, Some(&name))
                        .in_call(self.identity)
                        .because(&departure.cause),
                );
                self.note_failed_invitation(home, &name, &departure);
            }
        }
    }

    /// Completes our 200 to a function, before the media plane has it. Returns whether it may go.
    pub fn prepare_answer(&mut self, home: &mut Home, tag: Tag) -> bool {
        let Some(is_head) = self.links.get(tag).map(|link| link.is_head) else { return true };
        let mut content = Content::default();
        content.headers.add(Name::RecvInfo, if is_head { "" } else { talk::INFO_PACKAGE });
        if is_head {
            let Some(info) = self.merge(home, tag) else { return false };
            content.parts.push(info.to_part());
        }
        if let Some(Seat { entry: Some(entry), .. }) = self.seats.get_mut(tag) {
            entry.response.extend(&content);
        }
        true
    }

    pub fn handle_link_event(&mut self, home: &mut Home, tag: Tag, event: Event) {
        match event {
            Event::Accepted { response, sdp } => {
                self.handle_link_acceptance(home, tag, &response, sdp.as_ref())
            }
            Event::Refused(response) => match self.invite_listed_users(home, tag, &response) {
                true => {
                    self.depart(home, tag, &Departure::because("its users are invited directly"))
                }
                false => self.handle_refusal(home, tag, &response),
            },
            Event::Offer { request, body } => self.handle_link_change(home, tag, &request, &body),
            Event::OfferDue => self.send_link_offer(home, tag),
            Event::Answer { sdp, .. } => self.handle_link_answer(home, tag, Ok(sdp)),
            Event::OfferRefused(response) => {
                self.handle_link_answer(home, tag, Err(response.status))
            }
            Event::Request(request, body) => self.handle_link_request(home, tag, &request, &body),
            Event::Ended(_, None) => {
                self.note_lost_branch(home, tag);
                self.handle_event(home, tag, event);
            }
            event => self.handle_event(home, tag, event),
        }
    }

    fn handle_link_acceptance(
        &mut self,
        home: &mut Home,
        tag: Tag,
        response: &Response,
        sdp: Option<&Bytes>,
    ) {
        let Some(link) = self.links.get_mut(tag) else { return };
        link.learn_from(response);
        if !link.is_head {
            link.expect_talker(home, response);
        } else if self.merge(home, tag).is_none() {
            return;
        }
        self.handle_acceptance(home, tag, response, sdp);
    }

    /// A link's seat has been given up. Returns whether `tag` was one.
    pub fn unlink(&mut self, home: &mut Home, tag: Tag) -> bool {
        let Some(at) = self.links.all.iter().position(|link| link.tag == tag) else { return false };
        let mut link = self.links.all.remove(at);
        self.stop_watching(home, &mut link);
        if link.is_merged && !self.is_over {
            self.media.split();
        }
        self.return_priority(home, &link);
        true
    }

    pub fn unlink_all(&mut self, home: &mut Home) {
        while let Some(link) = self.links.all.last() {
            self.unlink(home, link.tag);
        }
    }

    /// Runs the links' timers, and whatever this turn has made due.
    pub fn tend_links(&mut self, home: &mut Home) {
        let now = home.now();
        if self.links.call_head_at.take_if(|at| *at <= now).is_some() {
            self.call_head(home);
        }
        for tag in self.links.iter().map(|link| link.tag).collect::<Vec<_>>() {
            if self.seats.get(tag).is_none_or(|seat| seat.state != State::Joined) {
                continue;
            }
            self.watch_roster(home, tag);
            let Some(link) = self.links.get_mut(tag) else { continue };
            let has_waited = link.talker_due.take_if(|at| *at <= now).is_some();
            if !link.is_local() && link.has_fallen_silent(home) {
                self.drop_silent_link(home, tag);
            } else if has_waited {
                self.advance_setup(home);
            }
        }
    }
}

impl Link {
    /// A session timer takes minutes to notice that a peer is dead, so OPTIONS goes in between (RFC 3261 11).
    fn has_fallen_silent(&mut self, home: &mut Home) -> bool {
        let next = home.now() + interval(home);
        let (at, missed) = self.probe.get_or_insert((next, 0));
        if *at <= home.now() {
            *at = next;
            *missed = if home.agent.has_requests_open(self.tag) { *missed + 1 } else { 0 };
            if *missed == 0 {
                home.agent.send_in_dialog(self.tag, Method::Options, Content::default());
            }
        }
        *missed >= PROBES
    }
}
