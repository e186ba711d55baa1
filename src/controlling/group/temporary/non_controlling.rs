//! The non-controlling function: a group's call as part of a temporary group's (TS 24.379 10.1.1.5).

use std::time::Duration;

use super::link::{self, interval};
use super::{Head, envelope, way_to};
use crate::controlling::group::Home;
use crate::controlling::group::admission::is_in_service;
use crate::controlling::group::call::Call;
use crate::controlling::{Context, Inbound};
use crate::directory::Partner;
use crate::floor::talk;
use crate::mcptt::identity::GroupId;
use crate::mcptt::info::Info;
use crate::mcptt::resource_list;
use crate::mcptt::warning::{FOCUS_ASSIGNED, REGROUPED};
use crate::sip::Method;
use crate::sip::link::Tag;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

const CLAUSE: &str = "TS 24.379 10.1.1.5.2";
const SPLIT: &str = "TS 24.379 10.1.1.5.2.4";
/// A partner's regroup exists only once it has our 200, and that of the others.
const REGROUP_DELAY: Duration = Duration::from_millis(500);
/// How many times `controlling.partner_timeout` a silent head is not called again.
const SHUNNING: u32 = 10;

/// The partner that has sent a request for the non-controlling function.
pub(super) fn known_partner<'a>(
    cx: &'a Context,
    request: &Inbound,
    clause: &'static str,
) -> Result<&'a Partner, Refusal> {
    let cause = "P-Asserted-Identity is the psi of no [[partner]]";
    cx.partner_behind(&request.incoming).ok_or_else(|| Refusal::new(403, clause, cause))
}

/// The controlling function of the temporary group `head` invites this group.
pub(super) fn handle_invite(
    home: &mut Home,
    slot: &mut Option<Box<Call>>,
    request: &mut Inbound,
    head: GroupId,
) -> Result<(), Refusal> {
    let cx = home.cx.clone();
    let is_local = request.incoming.flow.is_inner()
        && home.ties.patch.head.as_ref().is_some_and(|head| head.host.is_none());
    let partner = (!is_local).then(|| known_partner(&cx, request, CLAUSE)).transpose()?;
    is_in_service(&home.group, &request.incoming)?;
    let linked = slot.as_ref().and_then(|call| Some((call.links.head()?, call)));
    let present =
        linked.map(|(link, _)| &link.group).or(home.ties.patch.head.as_ref().map(|it| &it.group));
    if let Some(other) = present.filter(|other| **other != head) {
        return Err(REGROUPED.refusal(CLAUSE, format!("the group is part of {other}")));
    } else if linked
        .is_some_and(|(link, call)| call.seats.get(link.tag).is_some_and(|it| it.is_invited()))
    {
        return Err(Refusal::new(
            486,
            CLAUSE,
            "our own INVITE to the temporary group is under way",
        ));
    } else if is_local && slot.is_none() {
        return Err(Refusal::new(480, CLAUSE, "the group's call is over"));
    } else if partner.is_some_and(|partner| partner.invites_directly) {
        return Err(member_list(home));
    }
    link::take_invite(home, slot, request, (head, true, way_to(partner)), CLAUSE)
}

/// RFC 5318.
fn member_list(home: &Home) -> Refusal {
    let affiliated = home.group.members.iter().filter(|member| home.is_member_affiliated(member));
    let (group, part) = (&home.group.id, format!("members@{}", home.cx.sip.domain));
    (FOCUS_ASSIGNED.refusal(CLAUSE, "the partner invites the members directly"))
        .header(Name::PRefusedUriList, format_args!("<{group}>;members=\"cid:{part}\""))
        .header(Name::ContentId, format_args!("<{part}>"))
        .header(Name::ContentDisposition, "uri-list")
        .part(resource_list::write(affiliated.map(|member| (member.id.as_str(), false))))
}

/// Sends a user who calls a constituent on to its temporary group (TS 24.379 6.3.5.2).
pub(super) fn check_regrouped(
    home: &Home,
    call: Option<&Call>,
    request: &Inbound,
) -> Result<(), Refusal> {
    const CLAUSE: &str = "TS 24.379 6.3.5.2";
    let Some(Head { group, host, is_regroup }) = &home.ties.patch.head else { return Ok(()) };
    let was_sent_here = host.is_some() && home.cx.is_non_controlling_psi(&request.incoming.uri());
    let is_in_call = request.aimed_at.is_some()
        || call.is_some_and(|call| call.seats.of(&request.caller).is_some());
    let cause = format!("the group is part of {group}");
    match host {
        _ if was_sent_here || is_in_call => Ok(()),
        _ if *is_regroup => Err(REGROUPED.refusal("TS 24.379 10.1.1.4.2 step 5", cause)),
        Some(psi) if call.is_none() => {
            let (request_uri, associated_group) =
                (Some(group.0.clone()), Some(home.group.id.clone()));
            let info = Info { request_uri, associated_group, ..Info::default() };
            Err(Refusal::new(302, CLAUSE, cause)
                .header(Name::Contact, format_args!("<{psi}>"))
                .part(info.to_part()))
        }
        _ => Ok(()),
    }
}

impl Call {
    /// The group has become part of a temporary group, or has left the `former`.
    pub(super) fn follow_head(&mut self, home: &mut Home, former: Option<&Head>) {
        let linked =
            self.links.head().filter(|link| former.is_some_and(|it| it.group == link.group));
        if let Some(tag) = linked.map(|link| link.tag) {
            self.remove(home, tag, SPLIT, "the group is no longer part of the temporary group");
        }
        let delay = |head: &Head| {
            if head.host.is_some() && head.is_regroup { REGROUP_DELAY } else { Duration::ZERO }
        };
        self.links.shun_head_until = None;
        self.links.call_head_at =
            home.ties.patch.head.as_ref().map(|head| home.now() + delay(head));
    }

    /// Asks the temporary group to take this call in (TS 24.379 10.1.1.5.5). It goes on meanwhile.
    pub fn call_head(&mut self, home: &mut Home) {
        let is_free = !self.is_over
            && !self.links.has_head()
            && self.links.shun_head_until.is_none_or(|until| until <= home.now());
        let Some(Head { group, host, .. }) = home.ties.head().filter(|_| is_free).cloned() else {
            return;
        };
        let (cx, from) = (&home.cx, &home.cx.settings.non_controlling_psi);
        let to = match &host {
            Some(psi) => envelope(psi, from, way_to(cx.directory.partner(psi))),
            None => cx.to_controller(None, from, None),
        };
        self.invite_function(home, &group, true, to);
    }

    /// Hands the floor to the head, and has any talker's request follow by INFO (TS 24.379 10.1.1.5.2.3).
    /// Returns what our 200 says of that, or `None` if the link has had to go.
    pub(super) fn merge(&mut self, home: &mut Home, tag: Tag) -> Option<Info> {
        let talker = match self.media.merge(&self.seats.get(tag)?.leg.stream, interval(home)) {
            Ok(talker) => talker,
            Err(error) => {
                self.expel(home, tag, &Refusal::new(500, CLAUSE, error.to_string()));
                return None;
            }
        };
        let link = self.links.get_mut(tag)?;
        link.is_merged = true;
        if link.is_local() {
            self.left_out.clear();
        }
        let info = Info { calling_group: Some(home.group.id.clone()), ..Info::default() };
        if let Some(talker) = &talker {
            let mut content = Content::of(info.to_part()).with(talker.to_part());
            content
                .headers
                .add(Name::InfoPackage, talk::INFO_PACKAGE)
                .add(Name::ContentDisposition, "Info-Package");
            home.agent.send_in_dialog(tag, Method::Info, content);
        }
        Some(Info { is_floor_taken: Some(talker.is_some()), ..info })
    }

    pub fn handle_silent_controller(&mut self, home: &mut Home) {
        if let Some(tag) = self.links.head().filter(|link| link.is_merged).map(|link| link.tag) {
            self.drop_silent_link(home, tag);
        }
    }

    pub(super) fn drop_silent_link(&mut self, home: &mut Home, tag: Tag) {
        if self.links.get(tag).is_some_and(|link| link.is_head) {
            self.shun_head(home);
        }
        self.note_lost_branch(home, tag);
        self.remove(home, tag, SPLIT, "the other system has fallen silent");
    }

    pub(super) fn shun_head(&mut self, home: &Home) {
        self.links.shun_head_until = Some(home.now() + SHUNNING * home.cx.settings.partner_timeout);
    }
}
