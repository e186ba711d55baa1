//! Cuts a byte stream into messages (RFC 3261 18.3) and keep-alives (RFC 5626 3.5.1).

use bytes::{Buf, Bytes, BytesMut};

use super::MAX_MESSAGE;
use super::head::{Head, body_start};
use super::name::Name;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Frame {
    /// A double CRLF, which asks for a single one in return.
    Ping,
    Message(Bytes),
    /// The head of a message whose end cannot be found or is too far off. Nothing after it can be
    /// read: answer it, then close.
    Last(Bytes),
}

#[derive(Debug, Default)]
pub(crate) struct Framer {
    /// How much of the buffer is known not to hold the end of the head.
    searched: usize,
    /// The length of the message at the start of the buffer, once its head is in.
    length: Option<usize>,
    /// Whether the last thing read was one line end outside a message.
    half_ping: bool,
}

impl Framer {
    /// Takes the next frame off `buffer`, if it is all there.
    pub fn next(&mut self, buffer: &mut BytesMut) -> Option<Frame> {
        while let Some(&byte @ (b'\r' | b'\n')) = buffer.first() {
            buffer.advance(1);
            if byte == b'\n' && !std::mem::replace(&mut self.half_ping, true) {
                continue;
            } else if byte == b'\n' {
                self.half_ping = false;
                return Some(Frame::Ping);
            }
        }
        if buffer.is_empty() {
            return None;
        }
        self.half_ping = false;
        let length =
            match self.length.map_or_else(|| self.measure(buffer), |known| Some(Ok(known)))? {
                Ok(length) => *self.length.insert(length),
                Err(head) => return Some(Frame::Last(head)),
            };
        // A copy, so that a message that is kept does not pin the connection's whole buffer.
        let message = Bytes::copy_from_slice(buffer.get(..length)?);
        buffer.advance(length);
        *self = Self::default();
        Some(Frame::Message(message))
    }

    fn measure(&mut self, buffer: &[u8]) -> Option<Result<usize, Bytes>> {
        let Some(head_len) = body_start(buffer, self.searched) else {
            self.searched = buffer.len().saturating_sub(2);
            return (buffer.len() > MAX_MESSAGE).then(|| Err(Bytes::copy_from_slice(buffer)));
        };
        let bytes = Bytes::copy_from_slice(&buffer[..head_len]);
        let head = Head::parse(&bytes);
        let length = match head.content_length() {
            Ok(Some(body_len)) => head_len.checked_add(body_len),
            Ok(None) if head.get(Name::ContentType).is_none() => Some(head_len),
            Ok(None) | Err(_) => None,
        };
        Some(length.filter(|&length| length <= MAX_MESSAGE).ok_or(bytes))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn frames<'a>(reads: impl IntoIterator<Item = &'a [u8]>) -> Vec<Frame> {
        let (mut framer, mut buffer, mut frames) = (Framer::default(), BytesMut::new(), Vec::new());
        for read in reads {
            buffer.extend_from_slice(read);
            while let Some(frame) = framer.next(&mut buffer) {
                frames.push(frame);
                if matches!(frames.last(), Some(Frame::Last(_))) {
                    return frames;
                }
            }
        }
        frames
    }

    #[test]
    fn a_stream_that_cannot_be_cut_ends_with_the_head_at_fault() {
        for headers in ["l: -1", "l: 1\r\nl: 2", "l: 999999", "l: 99999999999999999999", "c: a/b"] {
            let head = format!("OPTIONS sip:a SIP/2.0\r\n{headers}\r\n\r\n");
            assert_eq!(frames([head.as_bytes(), b"rest"]), [Frame::Last(head.clone().into())]);
        }
    }

    #[test]
    fn a_head_without_an_end_is_given_up_at_the_size_limit() {
        let reads = std::iter::repeat_n(&[b'x'; 1024][..], MAX_MESSAGE / 1024 + 1);
        assert!(matches!(frames(reads)[..], [Frame::Last(_)]));
    }

    proptest! {
        #[test]
        fn frames_do_not_depend_on_how_the_stream_is_read(
            messages in prop::collection::vec((0..3usize, prop::collection::vec(any::<u8>(), 0..40)), 1..5),
            read_size in 1..90usize,
        ) {
            let (mut stream, mut expected) = (Vec::new(), Vec::new());
            for (line_ends, body) in messages {
                let head = format!("INFO sip:a SIP/2.0\r\nl:{}\r\n\r\n", body.len());
                let message = [head.as_bytes(), &body].concat();
                stream.extend(b"\r\n".repeat(line_ends).iter().chain(&message));
                expected.extend((line_ends == 2).then_some(Frame::Ping));
                expected.push(Frame::Message(message.into()));
            }
            prop_assert_eq!(frames(stream.chunks(read_size)), expected);
        }
    }
}
