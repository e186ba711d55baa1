//! The interworking function (TR 24.883): a client and its participating function in one, for each
//! user who is homed here. A radio gateway is that client's user.

mod gateway;

use std::any::Any;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use self::gateway::Gateway;
use crate::client::{CallView, Client, Command, Output, Profile};
use crate::directory::Reach;
use crate::floor::bridge::End;
use crate::mcptt::identity::UserId;
use crate::mcptt::sdp::{Codec, Format};
use crate::observe::CallStatus;
use crate::role::{Actor, Context, Mail, News, Order};
use crate::sip::agent::Agent;
use crate::sip::body::Body;
use crate::sip::io::Io;
use crate::sip::link::{Incoming, Tag};

/// Where a gateway takes one user's speech, and in what form.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Attachment {
    pub speech: SocketAddr,
    pub codec: Codec,
    pub format: Format,
}

#[derive(Debug)]
pub(crate) enum Wish {
    /// `None` ends the user's calls, and refuses further ones.
    Attach(Option<Attachment>),
    Command(Command),
}

/// The number of the call that a wish was about, or why nothing was done.
pub(crate) type Granted = Result<Option<u32>, String>;

/// The IWF's own kinds of mail.
pub(crate) enum Letter {
    /// An INVITE or a MESSAGE outside any dialog.
    Request(Incoming, Body),
    Wish(Wish, Arc<OnceLock<Granted>>),
}

/// The actor of one user.
pub(crate) struct Radio {
    cx: Arc<Context>,
    client: Client,
    attachment: Option<Attachment>,
}

impl Radio {
    pub fn new(cx: Arc<Context>, user: UserId, io: Io) -> Self {
        let host = Box::new(Gateway { cx: cx.clone(), user: user.clone(), attachment: None });
        let mut radio =
            Self { cx, client: Client::new(Profile::new(user), host, io), attachment: None };
        radio.follow_settings();
        radio
    }

    /// The actor as a radio, if it is one.
    pub fn of(actor: &dyn Actor) -> Option<&Self> {
        (actor as &dyn Any).downcast_ref()
    }

    pub fn view(&self) -> (Option<Attachment>, Vec<CallView>) {
        (self.attachment.clone(), self.client.calls().collect())
    }

    /// Calls that are going on keep the ports and the codec that they have.
    fn follow_settings(&mut self) {
        let (cx, attachment, profile) =
            (self.cx.clone(), self.attachment.clone(), &mut self.client.profile);
        let user = cx.directory.user(&profile.user).filter(|_| attachment.is_some());
        profile.answer_mode = user.map(|user| user.answer_mode);
        profile.codecs = attachment.iter().map(|it| it.codec.clone()).collect();
        profile.resource_priority.clone_from(&cx.settings.resource_priority);
        self.client.host = Box::new(Gateway { cx, user: profile.user.clone(), attachment });
    }

    fn attach(&mut self, now: Instant, attachment: Option<Attachment>) {
        if attachment.is_none() {
            self.client.stop(now);
        }
        self.attachment = attachment;
        self.follow_settings();
    }

    fn grant(&mut self, now: Instant, wish: Wish) -> Granted {
        match wish {
            Wish::Attach(attachment) => {
                self.attach(now, attachment);
                Ok(None)
            }
            Wish::Command(_) if self.attachment.is_none() => {
                Err("no gateway has named the user's speech address; PUT it first".to_owned())
            }
            Wish::Command(command) => self.client.handle_command(now, command),
        }
    }
}

impl Actor for Radio {
    fn handle_mail(&mut self, now: Instant, mail: Mail) {
        match mail {
            Mail::Sip(input) => self.client.handle_input(now, input),
            Mail::Control(name, End::Far, datagram) => {
                self.client.handle_control(now, name, None, datagram)
            }
            Mail::Own(letter) => match letter.downcast().map(|letter| *letter) {
                Ok(Letter::Request(request, body)) => {
                    self.client.handle_request(now, &request, &body)
                }
                Ok(Letter::Wish(wish, outcome)) => drop(outcome.set(self.grant(now, wish))),
                Err(_) => {}
            },
            Mail::Order(Order::Reconfigure(cx, _)) => {
                let is_homed = *cx.directory.reach(&self.client.profile.user) == Reach::Iwf;
                self.cx = cx;
                self.attach(now, self.attachment.clone().filter(|_| is_homed));
            }
            Mail::Order(Order::Retire(_)) => self.attach(now, None),
            Mail::Request(_) | Mail::Floor(..) | Mail::Control(..) | Mail::Order(_) => {}
        }
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.client.handle_timeout(now);
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.client.poll_timeout()
    }

    fn agent(&mut self) -> &mut Agent {
        &mut self.client.agent
    }

    fn take_news(&mut self) -> News {
        let outputs = std::iter::from_fn(|| self.client.poll_output());
        let reports = outputs
            .filter_map(|it| if let Output::Report(report) = it { Some(report) } else { None });
        let reports = reports.inspect(|report| tracing::info!("IWF user {report}"));
        News { reports: reports.collect(), ..News::default() }
    }

    fn call(&self) -> Option<Tag> {
        None
    }

    fn status(&self) -> Option<CallStatus> {
        None
    }

    fn dialogs(&self) -> usize {
        self.client.agent.dialogs()
    }

    fn is_blank(&self) -> bool {
        self.attachment.is_none() && self.client.agent.is_idle()
    }
}
