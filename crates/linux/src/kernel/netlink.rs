//! Requests to the kernel's routing socket, and their attributes (netlink(7), rtnetlink(7)).
//!
//! No crate has `taprio`, `cbs` or `gate`, so nearly every attribute would be a raw one there too.

use std::fmt;
use std::os::fd::{AsRawFd, OwnedFd};

use nix::errno::Errno;
use nix::libc;
use nix::sys::socket::{self, AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, setsockopt};
use nix::{setsockopt_impl, sockopt_impl};

sockopt_impl!(ExplainsErrors, SetOnly, libc::SOL_NETLINK, libc::NETLINK_EXT_ACK, bool);
sockopt_impl!(OmitsRequests, SetOnly, libc::SOL_NETLINK, libc::NETLINK_CAP_ACK, bool);

const HEADER_BYTES: usize = 16;
const NESTED: u16 = libc::NLA_F_NESTED as u16;
/// `NLMSGERR_ATTR_MSG`
const ERROR_TEXT: u16 = 1;
/// The kernel fills a dump's datagrams up to 32 KiB.
const MOST_DATAGRAM_BYTES: usize = 1 << 16;
pub const CREATE: u16 = libc::NLM_F_CREATE as u16;
pub const EXCLUSIVE: u16 = libc::NLM_F_EXCL as u16;
pub const REPLACE: u16 = libc::NLM_F_REPLACE as u16;

/// A list of attributes in the making.
#[derive(Clone, Default)]
pub struct Writer(pub Vec<u8>);

impl Writer {
    /// Begins with a message's fixed header.
    pub fn after(header: &[u8]) -> Self {
        Self(header.to_vec())
    }

    pub fn put(mut self, kind: u16, value: impl AsRef<[u8]>) -> Self {
        let value = value.as_ref();
        self.0.extend((value.len() as u16 + 4).to_ne_bytes());
        self.0.extend(kind.to_ne_bytes());
        self.0.extend(value);
        self.0.resize(self.0.len().next_multiple_of(4), 0);
        self
    }

    pub fn number(self, kind: u16, value: u32) -> Self {
        self.put(kind, value.to_ne_bytes())
    }

    pub fn text(self, kind: u16, value: &str) -> Self {
        self.put(kind, [value.as_bytes(), &[0]].concat())
    }

    pub fn nest(self, kind: u16, inner: Self) -> Self {
        self.put(kind | NESTED, inner.0)
    }
}

/// A list of attributes that has been received. One that is missing reads as empty, or as 0.
#[derive(Clone, Copy)]
pub struct Attributes<'a>(pub &'a [u8]);

impl<'a> Attributes<'a> {
    pub fn iter(self) -> impl Iterator<Item = (u16, &'a [u8])> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let length = usize::from(u16::from_ne_bytes(field(rest, 0)));
            let kind = u16::from_ne_bytes(field(rest, 2)) & libc::NLA_TYPE_MASK as u16;
            let value = rest.get(4..length)?;
            rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
            Some((kind, value))
        })
    }

    pub fn get(self, kind: u16) -> Option<&'a [u8]> {
        self.iter().find(|&(own, _)| own == kind).map(|(_, value)| value)
    }

    pub fn bytes(self, kind: u16) -> &'a [u8] {
        self.get(kind).unwrap_or_default()
    }

    pub fn nested(self, kind: u16) -> Self {
        Self(self.bytes(kind))
    }

    pub fn number(self, kind: u16) -> u32 {
        word(self.bytes(kind), 0)
    }

    pub fn flag(self, kind: u16) -> bool {
        self.bytes(kind).first().is_some_and(|&byte| byte != 0)
    }

    pub fn text(self, kind: u16) -> String {
        String::from_utf8_lossy(self.bytes(kind)).trim_end_matches('\0').to_owned()
    }
}

/// The bytes of a C struct's field. Those that the struct lacks are 0.
pub fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes.get(at + index).copied().unwrap_or(0))
}

pub fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_ne_bytes(field(bytes, at))
}

/// A C struct whose fields all have 32 bits.
pub fn words<const N: usize>(values: [u32; N]) -> Vec<u8> {
    values.into_iter().flat_map(u32::to_ne_bytes).collect()
}

/// Why the kernel has refused a request.
#[derive(Debug)]
pub struct Error {
    pub code: Errno,
    explanation: String,
}

impl From<Errno> for Error {
    fn from(code: Errno) -> Self {
        Self { code, explanation: String::new() }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.code {
            Errno::EPERM => f.write_str("that needs root or CAP_NET_ADMIN"),
            code if self.explanation.is_empty() => f.write_str(code.desc()),
            Errno::ENOENT => write!(f, "{} (this kernel may lack the module)", self.explanation),
            _ => f.write_str(&self.explanation),
        }
    }
}

/// A routing socket.
pub struct Socket(OwnedFd);

impl Socket {
    pub fn open() -> Result<Self, Error> {
        let socket = socket::socket(
            AddressFamily::Netlink,
            SockType::Raw,
            SockFlag::SOCK_CLOEXEC,
            SockProtocol::NetlinkRoute,
        )?;
        setsockopt(&socket, ExplainsErrors, &true)?;
        setsockopt(&socket, OmitsRequests, &true)?;
        Ok(Self(socket))
    }

    pub fn change(&self, kind: u16, flags: u16, message: &Writer) -> Result<(), Error> {
        self.exchange(kind, flags | libc::NLM_F_ACK as u16, message).map(drop)
    }

    /// Each answer, from its fixed header on.
    pub fn dump(&self, kind: u16, message: &Writer) -> Result<Vec<Vec<u8>>, Error> {
        self.exchange(kind, libc::NLM_F_DUMP as u16, message)
    }

    fn exchange(&self, kind: u16, flags: u16, message: &Writer) -> Result<Vec<Vec<u8>>, Error> {
        let mut request = words([(HEADER_BYTES + message.0.len()) as u32]);
        request.extend(kind.to_ne_bytes());
        request.extend((flags | libc::NLM_F_REQUEST as u16).to_ne_bytes());
        request.extend(words([0, 0]));
        request.extend(&message.0);
        socket::send(self.0.as_raw_fd(), &request, MsgFlags::empty())?;

        let mut answers = Vec::new();
        let mut datagram = vec![0; MOST_DATAGRAM_BYTES];
        loop {
            let received = match socket::recv(self.0.as_raw_fd(), &mut datagram, MsgFlags::empty()) {
                Err(Errno::EINTR) => continue,
                other => other?,
            };
            let mut rest = &datagram[..received];
            while let Some(body) = rest.get(HEADER_BYTES..word(rest, 0) as usize) {
                match i32::from(u16::from_ne_bytes(field(rest, 4))) {
                    libc::NLMSG_DONE | libc::NLMSG_ERROR if word(body, 0) == 0 => return Ok(answers),
                    libc::NLMSG_DONE | libc::NLMSG_ERROR => return Err(error(body)),
                    _ => answers.push(body.to_vec()),
                }
                rest = rest.get((HEADER_BYTES + body.len()).next_multiple_of(4)..).unwrap_or_default();
            }
        }
    }
}

/// From a `struct nlmsgerr`: the code, the request's header, and attributes.
fn error(body: &[u8]) -> Error {
    let attributes = Attributes(body.get(4 + HEADER_BYTES..).unwrap_or_default());
    Error { code: Errno::from_raw(-(word(body, 0) as i32)), explanation: attributes.text(ERROR_TEXT) }
}
