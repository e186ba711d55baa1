//! A scripted peer's end of one dialog, or of one request outside any.

use std::cell::RefCell;
use std::rc::Rc;

use super::request::Draft;
use super::{PSI, Text, User};

#[derive(Clone)]
pub struct Dialog {
    pub user: User,
    pub call_id: String,
    state: Rc<RefCell<State>>,
    /// The request that this handle sent, whose responses it waits for.
    sent: Rc<RefCell<Option<Text>>>,
}

struct State {
    /// From and To of our requests.
    local: String,
    remote: String,
    target: String,
    /// The first request, whoever sent it.
    first: Option<Text>,
}

impl Dialog {
    fn new(user: &User, call_id: String, state: State) -> Self {
        Self {
            user: user.clone(),
            call_id,
            state: Rc::new(RefCell::new(state)),
            sent: Rc::default(),
        }
    }

    pub(super) fn outgoing(user: &User) -> Self {
        let unique = user.lab.network().unique();
        let (local, remote) = (format!("<{}>;tag={unique}", user.id()), format!("<{PSI}>"));
        Self::new(
            user,
            format!("{}-{unique}", user.name),
            State { local, remote, target: PSI.to_owned(), first: None },
        )
    }

    pub fn incoming(user: &User, request: Text) -> Self {
        let local =
            format!("{};tag={}", request.header("To"), user.with_peer(|peer| peer.name.clone()));
        let (remote, target) =
            (request.header("From").to_owned(), request.address("Contact").to_owned());
        Self::new(
            user,
            request.header("Call-ID").to_owned(),
            State { local, remote, target, first: Some(request) },
        )
    }

    /// The request that began it: for an invitee, the server's INVITE.
    pub fn first(&self) -> Text {
        self.state.borrow().first.clone().expect("a request was sent")
    }

    /// The server's Contact URI: in a call, the session identity.
    pub fn target(&self) -> String {
        self.state.borrow().target.clone()
    }

    /// The next request in this dialog. An ACK takes the CSeq of the last request.
    pub fn request(&self, method: &str) -> Draft {
        let (user, flow) = (&self.user, self.user.flow());
        let (cseq, contact) = user.with_peer(|peer| {
            let cseq = peer.cseqs.entry(self.call_id.clone()).or_default();
            *cseq += u32::from(method != "ACK");
            (*cseq, peer.contact(flow))
        });
        let (State { local, remote, target, .. }, unique) =
            (&*self.state.borrow(), user.lab.network().unique());
        let headers = vec![
            format!("Via: SIP/2.0/{} {};branch=z9hG4bK{unique}", flow.transport, user.address),
            "Max-Forwards: 70".to_owned(),
            format!("From: {local}"),
            format!("To: {remote}"),
            format!("Call-ID: {}", self.call_id),
            format!("CSeq: {cseq} {method}"),
            contact,
        ];
        Draft::new(
            Self { sent: Rc::default(), ..self.clone() },
            format!("{method} {target} SIP/2.0"),
            headers,
            None,
        )
    }

    /// A re-INVITE with the usual offer.
    pub fn reinvite(&self) -> Draft {
        self.request("INVITE").header("Supported: timer").sdp("mc_queueing")
    }

    /// The CANCEL for the INVITE that this handle sent.
    pub fn cancel(&self) -> Draft {
        let invite = self.sent();
        let mut headers = ["Via", "Max-Forwards", "From", "To", "Call-ID"]
            .map(|name| format!("{name}: {}", invite.header(name)))
            .to_vec();
        headers.push(format!("CSeq: {} CANCEL", invite.cseq()));
        Draft::new(
            Self { sent: Rc::default(), ..self.clone() },
            format!("CANCEL {} SIP/2.0", invite.uri()),
            headers,
            None,
        )
    }

    /// Sends BYE, which must get 200.
    #[track_caller]
    pub fn hang_up(&self) {
        self.request("BYE").gets(200);
    }

    /// A response to the server's initial INVITE.
    pub fn respond(&self, status: u16) -> Draft {
        self.respond_to(&self.first(), status)
    }

    /// A 2xx has the usual SDP if the request has any.
    pub fn respond_to(&self, request: &Text, status: u16) -> Draft {
        let (mut headers, contact) = self
            .user
            .with_peer(|peer| (peer.response_headers(request), peer.contact(request.flow)));
        headers.extend((status < 300).then_some(contact));
        let draft = Draft::new(
            self.clone(),
            format!("SIP/2.0 {status} Scripted"),
            headers,
            Some(request.clone()),
        );
        if (200..300).contains(&status) && !request.part("sdp").is_empty() {
            draft.sdp("mc_queueing")
        } else {
            draft
        }
    }

    pub(super) fn transmit(&self, raw: String, answers: Option<&Text>) {
        let message = Text {
            raw,
            at: self.user.lab.now(),
            flow: answers.map_or(self.user.flow(), |request| request.flow),
        };
        match answers {
            Some(request) => self.user.with_peer(|peer| peer.send_response(request, message)),
            None => {
                self.state.borrow_mut().first.get_or_insert_with(|| message.clone());
                self.sent.replace(Some(message.clone()));
                self.user.with_peer(|peer| peer.send_request(message));
            }
        }
    }

    /// The request that this handle sent.
    pub fn sent(&self) -> Text {
        self.sent.borrow().clone().expect("this handle has sent a request")
    }

    fn is_response(&self, message: &Text, statuses: std::ops::RangeInclusive<u16>) -> bool {
        let sent = self.sent();
        let is_same = message.param("Via", "branch") == sent.param("Via", "branch")
            && message.method() == sent.method();
        is_same && message.status().is_some_and(|status| statuses.contains(&status))
    }

    /// Waits for a provisional response with this status, or for the final one, which must have it.
    #[track_caller]
    pub fn expect(&self, status: u16) -> Text {
        let statuses = if status < 200 { status..=status } else { 200..=699 };
        let response =
            self.user.wait_for(&format!("{status} to {}", self.sent().method()), |message| {
                self.is_response(message, statuses.clone())
            });
        assert_eq!(response.status(), Some(status), "for {}:\n{response}", self.user.name);
        self.learn_from(&response);
        response
    }

    /// The final response, if it has come.
    pub fn outcome(&self) -> Option<Text> {
        self.user
            .take(|message| self.is_response(message, 200..=699))
            .inspect(|response| self.learn_from(response))
    }

    fn learn_from(&self, response: &Text) {
        if response.status() < Some(300) && !response.address("Contact").is_empty() {
            let mut state = self.state.borrow_mut();
            (state.remote, state.target) =
                (response.header("To").to_owned(), response.address("Contact").to_owned());
        }
    }

    /// Waits for the 200, and hands the dialog on.
    #[track_caller]
    pub fn established(self) -> Self {
        self.expect(200);
        self
    }

    #[track_caller]
    pub fn expect_no_answer_yet(&self) {
        self.user.lab.network().settle();
        assert!(self.outcome().is_none(), "{} has a final response too early", self.user.name);
    }

    /// Waits for the server's next request with this method. A routine one has been answered already.
    #[track_caller]
    pub fn receives(&self, method: &str) -> Text {
        self.user.wait_for(method, |message| {
            message.is_request(method) && message.header("Call-ID") == self.call_id
        })
    }
}
