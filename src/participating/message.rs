//! MESSAGE outside a dialog, in both directions: alerts and notifications (TS 24.379 12.1.2), and
//! regrouping (16).

use super::home::Home;
use super::passing;
use super::request::Controller;
use crate::directory::Right;
use crate::floor::bridge::End;
use crate::mcptt::identity::GroupId;
use crate::mcptt::regroup::{MEDIA_TYPE as REGROUP, Regroup};
use crate::mcptt::tags::{ICSI, address_to_mcptt};
use crate::mcptt::warning::{MAY_NOT_CREATE_REGROUP, MAY_NOT_REMOVE_REGROUP, NO_CONTROLLER};
use crate::role::Inbound;
use crate::sip::Method;
use crate::sip::link::{Incoming, Outcome, Tag};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

const CLAUSE: &str = "TS 24.379 12.1.2";

/// A MESSAGE that waits for the response to ours.
pub(super) struct Forwarded {
    pub tag: Tag,
    incoming: Incoming,
    to: End,
    /// The implicit affiliation that stands or falls with it.
    affiliates: Option<(GroupId, String)>,
}

pub(super) fn is_regroup(request: &Inbound) -> bool {
    request.body.find(REGROUP).is_some()
}

fn may_regroup(home: &Home, document: &[u8]) -> Result<(), Refusal> {
    let is_removal = Regroup::parse(document)?.is_removal;
    let warning = if is_removal { MAY_NOT_REMOVE_REGROUP } else { MAY_NOT_CREATE_REGROUP };
    home.has_right(Right::Regroup, warning, "TS 24.379 16")
}

impl Forwarded {
    pub fn originate(
        home: &mut Home,
        request: &Inbound,
        controller: Option<Controller>,
    ) -> Result<Self, Refusal> {
        let incoming = request.incoming.clone();
        request.body.find(REGROUP).map_or(Ok(()), |document| may_regroup(home, document))?;
        let Controller { psi, .. } = controller
            .ok_or_else(|| NO_CONTROLLER.refusal(CLAUSE, "the MESSAGE names no known group"))?;
        let mut affiliates = None;
        if let Some(group) = request.group.as_ref().filter(|_| request.info.alert == Some(true)) {
            let client = home.client_of(request);
            let is_new = home.affiliate_implicitly(group, &psi, &client)?;
            affiliates = is_new.then(|| (group.clone(), client));
        }
        let mut content = Content::of(passing::signed(home, request.info.clone()).to_part());
        content.parts.extend(passing::opaque_parts(&request.body));
        for name in
            [Name::AcceptContact, Name::RejectContact, Name::Privacy, Name::ResourcePriority]
        {
            content.headers.copy(name, &incoming);
        }
        (content.headers.address(Name::PAssertedIdentity, &request.address))
            .add(Name::PAssertedService, ICSI);
        let envelope = home.cx.to_psi(&psi, &request.address, Some(incoming.flow));
        let tag = home.agent.request(Method::Message, envelope, content);
        Ok(Self { tag, incoming, to: End::Far, affiliates })
    }

    pub fn terminate(home: &mut Home, request: &Inbound) -> Result<Self, Refusal> {
        let incoming = request.incoming.clone();
        let route = (home.route(request.group.as_ref()))
            .ok_or_else(|| Refusal::new(404, CLAUSE, "the user has no binding"))?;
        let mut content = Content::of(request.info.to_part());
        content.parts.extend(passing::opaque_parts(&request.body));
        address_to_mcptt(content.headers.extend(&route.headers));
        passing::copy_identity(&incoming, route.is_through_core, &mut content.headers);
        let tag = home.agent.request(Method::Message, route.envelope, content);
        Ok(Self { tag, incoming, to: End::Near, affiliates: None })
    }

    pub fn settle(self, home: &mut Home, outcome: &Outcome) {
        let accepted = outcome.as_deref().ok().filter(|response| response.is_success());
        if let Some((group, client)) = &self.affiliates {
            home.settle_implicit(group, client, accepted.is_some());
        }
        match accepted {
            Some(response) => {
                let content = passing::response(home, self.to, response);
                home.agent.io.reply(&self.incoming, 200, &content);
            }
            None => {
                let refusal = passing::refusal(home, self.to, outcome.as_deref(), CLAUSE);
                home.agent.io.refuse(&self.incoming, &refusal);
            }
        }
    }
}
