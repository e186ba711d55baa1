//! The router's part in the interworking function: requests and orders for the users homed in it.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::{OrderError, Router, mailbox_full};
use crate::client::CallView;
use crate::directory::Reach;
use crate::iwf::{Attachment, Letter, Radio, Wish};
use crate::mcptt::identity::{Identity, UserId};
use crate::mcptt::info::Info;
use crate::role::Mail;
use crate::sip::body::Body;
use crate::sip::deviation::Deviations;
use crate::sip::io::Io;
use crate::sip::link::{ActorId, Incoming};
use crate::sip::refusal::Refusal;

/// A user who is homed in the IWF.
#[derive(Debug)]
pub(crate) struct RadioState {
    pub user: UserId,
    pub attachment: Option<Attachment>,
    pub calls: Vec<CallView>,
}

impl Router {
    pub(super) fn is_for_iwf(&self, request: &Incoming) -> bool {
        self.cx.iwf.as_ref().is_some_and(|psi| self.cx.is_named(psi, &request.uri()))
    }

    pub(super) fn route_to_iwf(
        &mut self,
        now: Instant,
        mut request: Incoming,
        body: Body,
    ) -> Result<(), Refusal> {
        // The radio reads it again, and reports what is amiss in it.
        let named =
            Info::find(&body, &mut Deviations::default())?.and_then(|info| info.request_uri);
        let user = named.map(UserId).filter(|user| self.is_radio(user)).ok_or_else(|| {
            Refusal::new(
                404,
                "TR 24.883 110.1.1.3.2",
                "<mcptt-request-uri> names no user who is homed in this IWF",
            )
        })?;
        let actor = self.radio_of(now, &user);
        if self.actors.has_room(actor) != Some(true) {
            return Err(mailbox_full());
        }
        self.endpoint.assign(&mut request, actor);
        self.actors.send(actor, Mail::Own(Box::new(Letter::Request(request, body))));
        Ok(())
    }

    fn is_radio(&self, user: &UserId) -> bool {
        *self.cx.directory.reach(user) == Reach::Iwf
    }

    /// One that is started for this must be sent mail at once.
    fn radio_of(&mut self, now: Instant, user: &UserId) -> ActorId {
        let known = self.actors.of_user(user);
        // A reload may have moved the user here from another role, whose actor sees its dialogs out.
        let is_other =
            |id| self.actors.at_home(id).is_some_and(|(actor, _)| Radio::of(actor).is_none());
        match known {
            Some(id) if !is_other(id) => return id,
            Some(id) => drop(self.actors.detach_user(id)),
            None => {}
        }
        let (cx, rng) = (self.cx.clone(), StdRng::from_rng(&mut self.rng));
        self.actors.insert_for(user, |id| {
            let io = Io::new(now, cx.sip.clone(), rng, id);
            Box::new(Radio::new(cx, user.clone(), io))
        })
    }

    pub fn radio_ids(&self) -> Vec<UserId> {
        let users = self.cx.directory.users().iter();
        users.filter(|user| user.reach == Reach::Iwf).map(|user| user.id.clone()).collect()
    }

    pub fn radio_state(&self, user: UserId) -> Result<RadioState, OrderError> {
        self.check_radio(&user)?;
        let radio = self.actors.of_user(&user).and_then(|id| Radio::of(self.actors.at_home(id)?.0));
        let (attachment, calls) = radio.map(Radio::view).unwrap_or_default();
        Ok(RadioState { user, attachment, calls })
    }

    fn check_radio(&self, user: &Identity) -> Result<(), OrderError> {
        match self.is_radio(&UserId(user.clone())) {
            true => Ok(()),
            false => Err(OrderError::NotFound(format!("{user} is not homed in the IWF"))),
        }
    }

    /// Returns the number of the call that the wish is about.
    pub fn tell_radio(
        &mut self,
        now: Instant,
        user: &UserId,
        wish: Wish,
    ) -> Result<Option<u32>, OrderError> {
        self.check_radio(user)?;
        if self.is_stopping {
            return Err(OrderError::Stopped);
        } else if let Wish::Attach(Some(Attachment { speech, .. })) = &wish
            && self.cx.anchor.is_own(*speech)
        {
            return Err(OrderError::Invalid(format!("{speech} is one of this server's own ports")));
        }
        let (actor, outcome) = (self.radio_of(now, user), Arc::new(OnceLock::new()));
        self.actors.send(actor, Mail::Own(Box::new(Letter::Wish(wish, outcome.clone()))));
        self.run_ready(now);
        let outcome = outcome
            .get()
            .cloned()
            .unwrap_or(Err("an internal error has ended the user's calls".to_owned()));
        outcome.map_err(OrderError::Conflict)
    }
}
