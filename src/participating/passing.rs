//! What of a message goes on from one side to the other. The client's is [`End::Near`], and the
//! controlling function's [`End::Far`].

use super::home::Home;
use crate::floor::bridge::End;
use crate::mcptt::info::{self, Info};
use crate::mcptt::resource_list;
use crate::mcptt::warning::warnings_in;
use crate::sip::Method;
use crate::sip::body::{Body, Part, SDP};
use crate::sip::deviation::Deviations;
use crate::sip::event::End as Ending;
use crate::sip::link::{Failure, Incoming, Tag};
use crate::sip::message::{Message, Request, Response};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::status::forwardable;
use crate::sip::syntax::Quoted;
use crate::sip::write::{Content, Headers};

pub(super) fn other(end: End) -> End {
    if end == End::Near { End::Far } else { End::Near }
}

pub(super) fn party(end: End) -> &'static str {
    if end == End::Near { "the client" } else { "the controlling function" }
}

/// The parts that go on unread, such as a location.
pub(super) fn opaque_parts(body: &Body) -> impl Iterator<Item = Part> {
    let is_ours = |part: &Part| {
        let ours = [SDP, info::MEDIA_TYPE, resource_list::MEDIA_TYPE];
        ours.iter().chain(info::OLD_MEDIA_TYPES).any(|name| part.is(name))
    };
    body.parts.iter().filter(move |part| !is_ours(part)).cloned()
}

/// Only we say who a client is.
pub(super) fn signed(home: &Home, info: Info) -> Info {
    Info { calling_user: Some(home.user.clone()), calling_group: None, called_party: None, ..info }
}

/// Who a controlling function says that a message is from. Where no core comes after us, an identity
/// that is to be withheld stops here (RFC 3325 7). Our own function has put another in its place.
pub(super) fn copy_identity(message: &Message, is_through_core: bool, headers: &mut Headers) {
    let mut wishes = message.all(Name::Privacy).flat_map(|line| line.split([';', ',']));
    let is_withheld = wishes.any(|wish| wish.trim_ascii().eq_ignore_ascii_case("id"));
    if !is_withheld || is_through_core || message.flow.is_inner() {
        headers.copy(Name::PAssertedIdentity, message).copy(Name::ReferredBy, message);
    }
    headers.copy(Name::Privacy, message);
}

/// All but the SDP of a request in a call. The flag tells whether it has mcptt-info.
pub(super) fn request(
    home: &mut Home,
    from: End,
    request: &Request,
    body: &Body,
) -> Result<(Content, bool), Refusal> {
    let (mut content, mut deviations) = (Content::default(), Deviations::default());
    let info = Info::find(body, &mut deviations);
    home.agent.io.judge(request, deviations)?;
    let info = info?.map(|info| if from == End::Near { signed(home, info) } else { info });
    content.parts.extend(info.iter().map(Info::to_part).chain(opaque_parts(body)));
    for name in [Name::ResourcePriority, Name::InfoPackage, Name::RecvInfo] {
        content.headers.copy(name, request);
    }
    if request.is(Method::Info) {
        content.headers.copy(Name::ContentDisposition, request);
    }
    if from == End::Far {
        copy_identity(request, false, &mut content.headers);
    }
    Ok((content, info.is_some()))
}

/// All but the SDP of a response.
pub(super) fn response(home: &Home, from: End, response: &Response) -> Content {
    let mut content = Content::default();
    warnings_in(response).for_each(|warning| _ = content.headers.add(Name::Warning, warning));
    let body = Body::of(response).unwrap_or_default();
    let info = Info::find(&body, &mut Deviations::default()).ok().flatten();
    let info = info.map(|info| match from {
        End::Near => Info {
            calling_user: None,
            called_party: info.called_party.as_ref().map(|_| home.user.clone()),
            ..info
        },
        End::Far => info,
    });
    content.parts.extend(info.as_ref().map(Info::to_part));
    if response.status >= 300 {
        return content;
    }
    content.headers.copy(Name::RecvInfo, response);
    match from {
        End::Near => _ = content.headers.copy(Name::Privacy, response),
        End::Far => {
            copy_identity(response, false, content.headers.copy(Name::PAnswerState, response))
        }
    }
    content
}

/// Passes on how a request of ours has failed.
pub(super) fn refusal(
    home: &Home,
    from: End,
    outcome: Result<&Response, &Failure>,
    clause: &'static str,
) -> Refusal {
    let failed = match outcome {
        Ok(failed) => failed,
        Err(failure) => {
            let status = if from == End::Near { 480 } else { 504 };
            return Refusal::new(
                status,
                clause,
                format!("{} was not reached: {failure}", party(from)),
            );
        }
    };
    let cause = format!("{} answered {}", party(from), failed.status);
    // A 503 would say that we are the one to avoid (RFC 3261 16.7).
    let status = if failed.status == 503 { 500 } else { forwardable(failed.status) };
    let refusal = Refusal::new(status, clause, cause).relaying(response(home, from, failed));
    failed
        .get(Name::RetryAfter)
        .into_iter()
        .fold(refusal, |it, wait| it.header(Name::RetryAfter, wait))
}

/// The same for an offer in a call, which goes on. Other statuses would end the requester's dialog
/// (RFC 5057 5.1).
pub(super) fn offer_refusal(home: &Home, from: End, failed: &Response) -> Refusal {
    let is_harmless = matches!(failed.status, 400 | 403 | 486 | 488 | 491 | 500 | 603 | 606);
    let cause = format!("{} answered {}", party(from), failed.status);
    Refusal::new(if is_harmless { failed.status } else { 403 }, "TS 24.379 10.1.1.3.1.3", cause)
        .relaying(response(home, from, failed))
}

/// Ends the session `tag` because the one at `from` has ended.
pub(super) fn hang_up(home: &mut Home, tag: Tag, from: End, ending: Ending, bye: Option<&Request>) {
    let cause = format!("{} has left: {}", party(from), ending.cause());
    let mut farewell = Content::default();
    match bye.filter(|bye| bye.get(Name::Reason).is_some()) {
        Some(bye) => farewell.headers.copy(Name::Reason, bye),
        None => farewell.headers.add(Name::Reason, format_args!("SIP;text={}", Quoted(&cause))),
    };
    if let Some(bye) = bye {
        let body = Body::of(bye).unwrap_or_default();
        request(home, from, bye, &body).iter().for_each(|(content, _)| farewell.extend(content));
    }
    home.agent.end_with(tag, &Refusal::new(480, "TS 24.379 6.3.2", cause), farewell);
}

/// Answers a request that neither changes nor ends a session. INFO and MESSAGE go on in `to`.
pub(super) fn other_request(
    home: &mut Home,
    from: End,
    to: Option<Tag>,
    incoming: &Incoming,
    body: &Body,
) {
    let mut reply = Content::default();
    let outcome = match (incoming.method, to) {
        (Some(method @ (Method::Info | Method::Message)), Some(to)) => {
            request(home, from, incoming, body)
                .map(|(content, _)| home.agent.send_in_dialog(to, method, content))
        }
        (Some(Method::Options), _) => {
            reply.headers.add(Name::Allow, &home.cx.sip.allow);
            Ok(())
        }
        (Some(Method::Info), None) if body.parts.is_empty() => Ok(()),
        _ => Err(Refusal::new(403, "TS 24.379 6.3.1", "this request is not served in this dialog")),
    };
    match outcome {
        Ok(()) => home.agent.io.reply(incoming, 200, &reply),
        Err(refusal) => home.agent.io.refuse(incoming, &refusal),
    }
}

/// An offer of one side on its way to the other, which answers for both.
#[derive(Debug)]
pub(super) struct Exchange {
    pub to: End,
    content: Content,
    is_update: bool,
    is_sent: bool,
}

impl Exchange {
    /// `tag` is the session at `to`.
    pub fn start(
        home: &mut Home,
        to: End,
        tag: Tag,
        method: Option<Method>,
        content: Content,
    ) -> Self {
        home.agent.want_offer(tag);
        Self { to, content, is_update: method == Some(Method::Update), is_sent: false }
    }

    /// The session is free for it, perhaps once more after glare.
    pub fn send(&mut self, home: &mut Home, tag: Tag) {
        self.is_sent = true;
        match self.is_update {
            true => home.agent.update(tag, self.content.clone()),
            false => home.agent.offer(tag, self.content.clone()),
        }
    }

    /// Whether an answer or a refusal from `end` is the one to this offer, and not to a refresh.
    pub fn is_settled_by(&self, end: End) -> bool {
        self.is_sent && self.to == end
    }
}

pub(super) fn glare() -> Refusal {
    Refusal::new(491, "RFC 3261 14.2", "the other side's offer is under way")
}

/// Puts the SDP first (TS 24.379 6.5).
pub(super) fn with_sdp(mut content: Content, sdp: Option<Part>) -> Content {
    content.parts.insert_many(0, sdp);
    content
}

/// What every 200 of ours to an INVITE says (TS 24.379 6.3.2.1.5.2, 6.3.2.2.4.2).
pub(super) fn acceptance(mut content: Content, sdp: Option<Part>) -> Content {
    content.headers.add(Name::Supported, "timer, tdialog, norefersub, explicitsub, nosub");
    with_sdp(content, sdp)
}
