//! A SIP peer on one socket, which a test moves step by step.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, ToSocketAddrs, UdpSocket};

use tokio_rustls::rustls::{
    ClientConfig, ClientConnection, ServerConfig, ServerConnection, StreamOwned,
};

use super::{Message, PATIENCE, wait_for};

const PSI: &str = "sip:controlling@example.org";
const ICSI_TAG: &str = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"";
const SDP: &str = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
    m=audio 6000 RTP/AVP 97\r\ni=speech\r\na=rtpmap:97 AMR-WB/16000/1\r\n\
    m=application 6002 udp MCPTT\r\n";

pub struct Peer {
    socket: Socket,
    /// What it writes in Via and Contact. At first, its true address.
    pub sent_by: String,
    /// How many it has made. The number goes into each branch and Call-ID.
    pub requests: u32,
}

enum Socket {
    /// Sends to the server, or else to whoever it heard from last.
    Udp(UdpSocket, Option<SocketAddr>),
    Tcp(BufReader<TcpStream>),
    Tls(BufReader<Box<dyn Stream>>),
}

trait Stream: Read + Write + Send {}
impl<T: Read + Write + Send> Stream for T {}

/// Where a peer takes TCP connections.
pub struct Listener(pub TcpListener);

impl Listener {
    pub fn bind(address: impl ToSocketAddrs) -> Self {
        Self(TcpListener::bind(address).unwrap())
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    pub fn uri(&self) -> String {
        format!("sip:ue@{};transport=tcp", self.address())
    }

    #[track_caller]
    pub fn accept(&self) -> Peer {
        Peer::on(wait_for("a connection", || self.waiting()))
    }

    pub fn waiting(&self) -> Option<TcpStream> {
        self.0.set_nonblocking(true).unwrap();
        self.0.accept().ok().map(|(stream, _)| stream)
    }
}

/// The socket.
impl Peer {
    pub fn udp(address: impl ToSocketAddrs) -> Self {
        let socket = UdpSocket::bind(address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let sent_by = socket.local_addr().unwrap().to_string();
        Self { socket: Socket::Udp(socket, None), sent_by, requests: 0 }
    }

    pub fn udp_to(server: SocketAddr) -> Self {
        let mut peer = Self::udp((if server.is_ipv4() { "127.0.0.1" } else { "::1" }, 0));
        if let Socket::Udp(_, remote) = &mut peer.socket {
            *remote = Some(server);
        }
        peer
    }

    pub fn tcp_to(server: SocketAddr) -> Self {
        Self::on(TcpStream::connect(server).unwrap())
    }

    /// The server must prove to be `name`. The handshake takes place at the first use.
    pub fn tls_to(server: SocketAddr, name: &str, config: ClientConfig) -> Self {
        let client = ClientConnection::new(config.into(), name.to_owned().try_into().unwrap());
        Self::tcp_to(server).wrapped(|stream| Box::new(StreamOwned::new(client.unwrap(), stream)))
    }

    /// Makes a connection that was accepted a TLS one. The handshake takes place at the first use.
    pub fn serving_tls(self, config: ServerConfig) -> Self {
        let server = ServerConnection::new(config.into()).unwrap();
        self.wrapped(|stream| Box::new(StreamOwned::new(server, stream)))
    }

    fn wrapped(self, wrap: impl FnOnce(TcpStream) -> Box<dyn Stream>) -> Self {
        let Socket::Tcp(stream) = self.socket else { panic!("the peer is not on TCP") };
        Self { socket: Socket::Tls(BufReader::new(wrap(stream.into_inner()))), ..self }
    }

    /// Sends OPTIONS over TLS, which must break off. Returns why it did.
    #[track_caller]
    pub fn fails_at_tls(&mut self) -> String {
        let options = self.options();
        let Socket::Tls(stream) = &mut self.socket else { panic!("the peer is not on TLS") };
        let sent = stream.get_mut().write_all(options.as_bytes());
        sent.and_then(|()| uninterrupted(|| stream.read(&mut [0]))).unwrap_err().to_string()
    }

    fn on(stream: TcpStream) -> Self {
        stream.set_nonblocking(false).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        let sent_by = stream.local_addr().unwrap().to_string();
        Self { socket: Socket::Tcp(BufReader::new(stream)), sent_by, requests: 0 }
    }

    pub fn port(&self) -> u16 {
        self.sent_by.rsplit(':').next().unwrap().parse().unwrap()
    }

    pub fn stream(&mut self) -> &mut BufReader<TcpStream> {
        let Socket::Tcp(stream) = &mut self.socket else { panic!("the peer is on UDP") };
        stream
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.try_send(bytes).unwrap();
    }

    pub fn try_send(&mut self, bytes: impl AsRef<[u8]>) -> io::Result<()> {
        match &mut self.socket {
            Socket::Udp(socket, to) => socket.send_to(bytes.as_ref(), to.unwrap()).map(drop),
            Socket::Tcp(stream) => stream.get_mut().write_all(bytes.as_ref()),
            Socket::Tls(stream) => {
                stream.get_mut().write_all(bytes.as_ref()).and_then(|()| stream.get_mut().flush())
            }
        }
    }

    /// The next message, which must have this method or status.
    #[track_caller]
    pub fn receive(&mut self, kind: &str) -> Message {
        let message = self.next();
        assert_eq!(message.kind(), kind, "{message:#?}");
        message
    }

    #[track_caller]
    pub fn next(&mut self) -> Message {
        match &mut self.socket {
            Socket::Udp(socket, remote) => {
                let mut datagram = vec![0; 1 << 16];
                let (length, from) =
                    uninterrupted(|| socket.recv_from(&mut datagram)).expect("a datagram");
                *remote = Some(from);
                Message::read(&mut &datagram[..length])
            }
            Socket::Tcp(stream) => Message::read(stream),
            Socket::Tls(stream) => Message::read(stream),
        }
    }

    /// Whether the next thing on the connection is its end.
    pub fn is_closed(&mut self) -> bool {
        let stream: &mut dyn Read = match &mut self.socket {
            Socket::Tls(stream) => stream,
            _ => self.stream(),
        };
        match uninterrupted(|| stream.read(&mut [0])) {
            Ok(length) => length == 0,
            Err(error) => error.kind() == ErrorKind::ConnectionReset,
        }
    }
}

/// The messages.
impl Peer {
    fn transport(&self) -> &'static str {
        match self.socket {
            Socket::Udp(..) => "UDP",
            Socket::Tcp(_) => "TCP",
            Socket::Tls(_) => "TLS",
        }
    }

    pub fn uri(&self) -> String {
        format!("sip:ue@{};transport={}", self.sent_by, self.transport().to_lowercase())
    }

    fn contact(&self) -> String {
        format!("Contact: <{}>;+g.3gpp.mcptt;{ICSI_TAG}\r\n", self.uri())
    }

    fn start(&mut self, method: &str, uri: &str) -> String {
        self.requests += 1;
        let (transport, branch) = (self.transport(), self.requests);
        format!(
            "{method} {uri} SIP/2.0\r\nVia: SIP/2.0/{transport} {};branch=z9hG4bK{branch}\r\n\
             Max-Forwards: 70\r\n",
            self.sent_by
        )
    }

    /// A request from alice outside any dialog. Each of `headers` ends in CRLF.
    pub fn request(&mut self, method: &str, headers: &str, body: &str) -> String {
        let start = self.start(method, PSI);
        format!(
            "{start}From: <sip:alice@example.org>;tag=a\r\nTo: <{PSI}>\r\n\
             Call-ID: {}-{}-{}\r\nCSeq: 1 {method}\r\n{headers}Content-Length: {}\r\n\r\n{body}",
            self.transport(),
            self.port(),
            self.requests,
            body.len()
        )
    }

    pub fn options(&mut self) -> String {
        self.request("OPTIONS", "", "")
    }

    /// Sends OPTIONS, which must get 200.
    #[track_caller]
    pub fn ping(&mut self) -> Message {
        let options = self.options();
        self.send(options);
        self.receive("200")
    }

    pub fn invitation(&mut self, group: &str) -> String {
        let headers = format!(
            "{}Accept-Contact: *;+g.3gpp.mcptt;require;explicit\r\n\
             Accept-Contact: *;{ICSI_TAG};require;explicit\r\n\
             Content-Type: multipart/mixed;boundary=part\r\n",
            self.contact()
        );
        let body = format!(
            "--part\r\nContent-Type: application/sdp\r\n\r\n{SDP}\r\n\
             --part\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n\
             <mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params>\
             <session-type>prearranged</session-type>\
             <mcptt-request-uri><mcpttURI>sip:{group}@example.org</mcpttURI></mcptt-request-uri>\
             </mcptt-Params></mcpttinfo>\r\n--part--\r\n"
        );
        self.request("INVITE", &headers, &body)
    }

    /// Calls a group, and takes the 100.
    #[track_caller]
    pub fn invite(&mut self, group: &str) {
        let invite = self.invitation(group);
        self.send(invite);
        self.receive("100");
    }

    /// Takes the 200 to our INVITE, and acknowledges it.
    #[track_caller]
    pub fn confirm(&mut self) -> Message {
        let ok = self.receive("200");
        self.send_in_dialog(&ok, "ACK", 1);
        ok
    }

    #[track_caller]
    pub fn bye(&mut self, ok: &Message) {
        self.send_in_dialog(ok, "BYE", 2);
        assert_eq!(self.receive("200").header("CSeq"), "2 BYE");
    }

    pub fn send_in_dialog(&mut self, ok: &Message, method: &str, cseq: u32) {
        let start = self.start(method, ok.contact());
        let dialog = copy(ok, &["From", "To", "Call-ID"])
            + &lines("Route", ok.values("Record-Route").into_iter().rev());
        self.send(format!("{start}{dialog}CSeq: {cseq} {method}\r\nContent-Length: 0\r\n\r\n"));
    }

    /// Ends the dialog of an invitation that we have accepted.
    #[track_caller]
    pub fn leave(&mut self, invite: &Message) {
        let start = self.start("BYE", invite.contact());
        let [from, to, call_id] = ["To", "From", "Call-ID"].map(|name| invite.header(name));
        self.send(format!(
            "{start}{}From: {from};tag=b\r\nTo: {to}\r\nCall-ID: {call_id}\r\nCSeq: 1 BYE\r\n\
             Content-Length: 0\r\n\r\n",
            lines("Route", invite.values("Record-Route"))
        ));
        assert_eq!(self.receive("200").header("CSeq"), "1 BYE");
    }

    /// Takes an INVITE, refuses it, and takes the ACK.
    #[track_caller]
    pub fn refuse(&mut self, status: u16) -> Message {
        let invite = self.receive("INVITE");
        let (rest, to) = (copy(&invite, &["Via", "From", "Call-ID", "CSeq"]), invite.header("To"));
        self.send(format!(
            "SIP/2.0 {status} No\r\n{rest}To: {to};tag=c\r\nContent-Length: 0\r\n\r\n"
        ));
        self.receive("ACK");
        invite
    }

    /// Takes a request and answers 200, with SDP if it is an INVITE.
    #[track_caller]
    pub fn grant(&mut self, method: &str) -> Message {
        let request = self.grant_any();
        assert_eq!(request.kind(), method, "{request:#?}");
        request
    }

    /// The same for whatever request comes next.
    #[track_caller]
    pub fn grant_any(&mut self) -> Message {
        let request = self.next();
        let (tag, headers, body) = match request.kind() {
            "ACK" => return request,
            "INVITE" => (";tag=b", self.contact() + "Content-Type: application/sdp\r\n", SDP),
            _ => ("", String::new(), ""),
        };
        self.send(format!(
            "SIP/2.0 200 OK\r\n{}To: {}{tag}\r\n{headers}Content-Length: {}\r\n\r\n{body}",
            ["Via", "Record-Route"].map(|name| lines(name, request.values(name))).concat()
                + &copy(&request, &["From", "Call-ID", "CSeq"]),
            request.header("To"),
            body.len()
        ));
        request
    }

    /// Accepts an invitation up to its ACK, and returns the INVITE.
    #[track_caller]
    pub fn answer(&mut self) -> Message {
        let invite = self.grant("INVITE");
        self.receive("ACK");
        invite
    }
}

fn copy(message: &Message, names: &[&str]) -> String {
    names.iter().map(|name| format!("{name}: {}\r\n", message.header(name))).collect()
}

fn lines<'a>(name: &str, values: impl IntoIterator<Item = &'a str>) -> String {
    values.into_iter().map(|value| format!("{name}: {value}\r\n")).collect()
}

/// A read with a time-out is not restarted after a signal, such as the SIGCHLD of another test.
pub fn uninterrupted<T>(mut read: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match read() {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}
