//! A veth pair with a gateway at one end, and at the other a sender that plays both eNB and UPF.
#![allow(unsafe_code)] // The address of a packet socket, priorities, and mounting sysfs.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::IoSlice;
use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU32, Ordering};

use nix::sched::{CloneFlags, CpuSet, sched_getaffinity, sched_setaffinity, unshare};
use nix::sys::socket::{ControlMessage, MsgFlags, MultiHeaders, sendmmsg, setsockopt, sockopt};
use nix::unistd::Pid;
use s1n2_gtpu::{Message, PORT};
use socket2::{Domain, Socket, Type};

use crate::support::{Namespace, PATIENCE, eventually, mac};

pub(crate) const GATEWAY: IpAddr = IpAddr::V4(Ipv4Addr::new(198, 18, 0, 1));
pub(crate) const PEER: IpAddr = IpAddr::V4(Ipv4Addr::new(198, 18, 0, 2));
pub(crate) const GATEWAY_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
pub(crate) const PEER_MAC: [u8; 6] = [2, 0, 0, 0, 0, 2];

/// The two cores that are used.
#[derive(Clone, Copy)]
pub(crate) enum Core {
    Sender,
    Gateway,
}

impl Core {
    /// Thread 0 is the caller.
    pub(crate) fn pin(self, thread: i32) {
        let allowed = sched_getaffinity(Pid::this()).unwrap();
        let mut cores = (0..CpuSet::count()).filter(|&core| allowed.is_set(core).unwrap());
        let mut chosen = CpuSet::new();
        chosen
            .set(if matches!(self, Self::Sender) { cores.next() } else { cores.next_back() }.unwrap())
            .unwrap();
        sched_setaffinity(Pid::from_raw(thread), &chosen).unwrap();
        // SAFETY: it takes only numbers. Going first keeps other work on the machine out of the measurement.
        unsafe { libc::setpriority(libc::PRIO_PROCESS, thread as _, -20) };
    }
}

/// The numbered entries of a folder in `/proc`.
fn tasks(folder: &str) -> BTreeSet<i32> {
    fs::read_dir(folder)
        .unwrap()
        .flatten()
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
        .collect()
}

/// Frames to send, and the datagrams that must come back, in order.
pub(crate) struct Burst {
    pub(crate) frames: Vec<Vec<u8>>,
    pub(crate) expected: Vec<Vec<u8>>,
}

pub(crate) struct Wire {
    /// Of both ends.
    pub(crate) name: String,
    pub(crate) gateway: Namespace,
    _peer: Namespace,
    sender: Socket,
    receiver: UdpSocket,
    /// Those that do the gateway's work: the kernel's for its end of the veth, and its own.
    threads: Vec<i32>,
    /// The settings `gro_flush_timeout` of both ends.
    timers: Vec<File>,
}

impl Wire {
    pub(crate) fn new() -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        // Kernel threads are found by their interface's name, of which they show ten letters.
        let name = format!("{:x}w{}", std::process::id(), NEXT.fetch_add(1, Ordering::Relaxed));
        let (gateway, peer) = (Namespace::new(), Namespace::new());
        gateway.connect(&name, GATEWAY_MAC, &peer, PEER_MAC);
        for (namespace, own, other, others_mac) in
            [(&gateway, GATEWAY, PEER, PEER_MAC), (&peer, PEER, GATEWAY, GATEWAY_MAC)]
        {
            // With GRO on and its peer's TSO off, a veth receives by polling, as a NIC does.
            namespace.run(&format!(
                "ip address add {own}/24 dev {name}\n ip link set {name} up\n ethtool -K {name} gro on tso off\n \
                 ip neighbour add {other} lladdr {} dev {name}",
                mac(others_mac)
            ));
        }
        let index = peer.index(&name);
        let (sender, receiver) =
            peer.enter(|| (packet_socket(index), UdpSocket::bind((PEER, PORT)).unwrap()));
        receiver.set_read_timeout(Some(PATIENCE)).unwrap();
        setsockopt(&receiver, sockopt::RcvBufForce, &(8 << 20)).unwrap();
        let (_, timer) = poll_in_a_thread(&peer, &name, Core::Sender);
        Self { name, gateway, _peer: peer, sender, receiver, threads: Vec::new(), timers: vec![timer] }
    }

    /// Starts a gateway in its namespace and on its core, and takes note of its threads.
    pub(crate) fn start<T: Send>(&mut self, start: impl FnOnce() -> T + Send) -> T {
        let (started, own) = self.gateway.enter(|| {
            Core::Gateway.pin(0);
            let before = tasks("/proc/self/task");
            (start(), &tasks("/proc/self/task") - &before)
        });
        let (poller, timer) = poll_in_a_thread(&self.gateway, &self.name, Core::Gateway);
        self.threads = own.into_iter().chain([poller]).collect();
        self.timers.push(timer);
        started
    }

    /// Makes both ends, once they have had a packet, poll this many nanoseconds apart instead of waking for each.
    pub(crate) fn moderate(&self, nanoseconds: u32) {
        self.timers
            .iter()
            .for_each(|timer| timer.write_all_at(nanoseconds.to_string().as_bytes(), 0).unwrap());
    }

    /// The CPU time of the gateway's threads so far, in nanoseconds, once all of them are asleep.
    pub(crate) fn gateway_time(&self) -> u64 {
        let read = |thread: &i32, file: &str| fs::read_to_string(format!("/proc/{thread}/{file}")).unwrap();
        eventually("the gateway rests", || {
            self.threads.iter().all(|thread| !read(thread, "stat").contains(") R "))
        });
        self.threads
            .iter()
            .map(|thread| read(thread, "schedstat").split(' ').next().unwrap().parse::<u64>().unwrap())
            .sum()
    }

    /// Sends a burst, and waits for all of it to come back.
    pub(crate) fn exchange(&self, Burst { frames, expected }: &Burst) {
        let slices: Vec<_> = frames.iter().map(|frame| [IoSlice::new(frame)]).collect();
        let mut headers = MultiHeaders::<()>::preallocate(frames.len(), None);
        let (nowhere, nothing) = (vec![None; frames.len()], [] as [ControlMessage; 0]);
        let sent =
            sendmmsg(self.sender.as_raw_fd(), &mut headers, &slices, nowhere, nothing, MsgFlags::empty());
        assert_eq!(sent.unwrap().count(), frames.len());
        let mut buffer = [0; 2048];
        for expected in expected {
            let mut length = self.receiver.recv(&mut buffer).unwrap();
            while buffer[1] == Message::ECHO_REQUEST.0 {
                length = self.receiver.recv(&mut buffer).unwrap();
            }
            assert_eq!(&buffer[..length], expected);
        }
    }
}

fn packet_socket(interface: u32) -> Socket {
    let socket = Socket::new(Domain::PACKET, Type::RAW, None).unwrap();
    setsockopt(&socket, sockopt::SndBufForce, &(8 << 20)).unwrap();
    // SAFETY: all zeros is a valid address, and the pointer and the length describe it.
    let bound = unsafe {
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as _,
            sll_ifindex: interface as _,
            ..std::mem::zeroed()
        };
        libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as _)
    };
    assert_eq!(bound, 0);
    socket
}

/// Gives an interface's receiving to a kernel thread on one core, and returns that thread and its timer.
fn poll_in_a_thread(namespace: &Namespace, interface: &str, core: Core) -> (i32, File) {
    let before = tasks("/proc");
    let timer = namespace.enter(|| {
        // sysfs shows the interfaces of the namespace that mounted it.
        unshare(CloneFlags::CLONE_NEWNS).unwrap();
        let (none, sysfs) = (std::ptr::null(), c"sysfs".as_ptr());
        // SAFETY: the strings are C strings, and the mounts change only this thread's view.
        unsafe {
            assert_eq!(
                libc::mount(none, c"/".as_ptr(), none, libc::MS_REC | libc::MS_PRIVATE, none.cast()),
                0
            );
            assert_eq!(libc::mount(sysfs, c"/sys".as_ptr(), sysfs, 0, none.cast()), 0);
        }
        let setting = |name| format!("/sys/class/net/{interface}/{name}");
        fs::write(setting("threaded"), "1").unwrap();
        // It has no effect while the timer is zero.
        fs::write(setting("napi_defer_hard_irqs"), "2").unwrap();
        File::create(setting("gro_flush_timeout")).unwrap()
    });
    let named = |thread: &i32| {
        fs::read_to_string(format!("/proc/{thread}/comm"))
            .is_ok_and(|name| name.starts_with(&format!("napi/{interface}")))
    };
    let thread = (&tasks("/proc") - &before)
        .into_iter()
        .find(named)
        .expect("the kernel's threads are not visible here");
    core.pin(thread);
    (thread, timer)
}
