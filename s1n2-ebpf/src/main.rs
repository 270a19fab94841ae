//! The XDP program: parse, look up, rewrite, send. A packet that it cannot finish goes up untouched.
#![no_std]
#![no_main]
#![cfg_attr(target_arch = "bpf", feature(asm_experimental_arch))]

#[cfg(target_endian = "big")]
compile_error!("header fields are read as little-endian words");

mod frame;
mod maps;
mod outer;
mod write;

use aya_ebpf::bindings::xdp_action::{XDP_ABORTED, XDP_PASS, XDP_TX};
use aya_ebpf::helpers::generated::{bpf_redirect, bpf_xdp_adjust_head};
use aya_ebpf::macros::xdp;
use aya_ebpf::programs::XdpContext;
use s1n2_gtpu::xdp::{Fallback, Header, Path, Settings, Splice, traffic_index};
use s1n2_gtpu::{Container, Refusal, Teid};

use frame::Frame;
use outer::{Network, Outer, UDP_HEADER};

/// Longer chains are left to the socket path.
const MAX_EXTENSIONS: usize = 4;

/// Why a packet goes up to the kernel.
enum Pass {
    /// It is not GTP-U for one of our addresses.
    NotOurs,
    /// The socket path will deal with it.
    Fallback(Fallback),
}

impl From<Fallback> for Pass {
    #[inline(always)]
    fn from(reason: Fallback) -> Self {
        Self::Fallback(reason)
    }
}

/// The gateway's program.
#[xdp]
pub fn s1n2(context: XdpContext) -> u32 {
    match receive(&context) {
        Ok(action) => action,
        Err(Pass::NotOurs) => XDP_PASS,
        Err(Pass::Fallback(reason)) => {
            maps::count_fallback(reason);
            XDP_PASS
        }
    }
}

/// The least that a forwarding program can do, which the benchmarks compare with. The gateway never loads it.
#[xdp]
pub fn floor(_: XdpContext) -> u32 {
    XDP_TX
}

#[inline(always)]
fn receive(context: &XdpContext) -> Result<u32, Pass> {
    let frame = Frame::of(context);
    let settings = maps::settings().ok_or(Pass::NotOurs)?;
    // Each arm gets its own copy of what follows, so IPv4 pays nothing for the width of IPv6.
    match outer::network(frame).ok_or(Pass::NotOurs)? {
        Network::V4(packet) => forward(context, settings, &outer::ipv4(packet, settings)?),
        Network::V6(packet) => forward(context, settings, &outer::ipv6(packet, settings)?),
    }
}

#[inline(always)]
fn forward(context: &XdpContext, settings: &Settings, outer: &Outer) -> Result<u32, Pass> {
    let header = Header::parse::<MAX_EXTENSIONS>(&outer.datagram).map_err(|_| Fallback::UnusualHeader)?;
    // They differ where the kernel has merged several packets into one.
    if header.end != outer.length {
        return Err(Fallback::UnusualHeader.into());
    }
    let (path, target) = look_up(&header, outer, settings.slot_mask)?;
    let (hop, direction) = (&path.hop, path.direction());
    let splice = Splice::new(&header, direction, target, path.qfi).map_err(|refusal| match refusal {
        Refusal::NotData => Fallback::Signalling,
        _ => Fallback::UnusualHeader,
    })?;

    let interface = hop.interface;
    let udp_length = UDP_HEADER + header.end - splice.removed + splice.added;
    if interface == 0 {
        return Err(Fallback::NoNextHop.into());
    }
    if hop.ip_length as usize + udp_length > hop.mtu as usize {
        return Err(Fallback::TooBig.into());
    }
    let total = maps::total(direction).ok_or(Pass::NotOurs)?;
    let serial = total.packets;
    let sampled = settings.sample_one_in != 0 && serial.is_multiple_of(settings.sample_one_in.into());
    if sampled {
        maps::sample(context, header.teid, false);
    }

    let growth =
        ((hop.link_length + hop.ip_length) as usize + udp_length).wrapping_sub(Frame::of(context).length());
    // SAFETY: the kernel checks the new start, and no pointer into the frame is used afterwards.
    if growth != 0 && unsafe { bpf_xdp_adjust_head(context.ctx, (growth as i32).wrapping_neg()) } != 0 {
        return Err(Fallback::NoHeadroom.into());
    }
    if write::headers(Frame::of(context), hop, &splice, udp_length as u16, serial as u16).is_none() {
        return Ok(XDP_ABORTED);
    }

    total.count(header.payload_length());
    maps::count_tunnel(traffic_index(header.teid, settings.slot_mask, direction), header.payload_length());
    if sampled {
        maps::sample(context, header.teid, true);
    }
    if interface as usize == context.ingress_ifindex() {
        return Ok(XDP_TX);
    }
    // SAFETY: the kernel checks the interface when it sends.
    Ok(unsafe { bpf_redirect(interface, 0) } as u32)
}

/// The path that a packet takes, and the receiver's TEID.
#[inline(always)]
fn look_up(header: &Header, outer: &Outer, slot_mask: u32) -> Result<(&'static Path, Teid), Fallback> {
    let slot = header.teid.0 & slot_mask;
    let entry = maps::entry(slot).ok_or(Fallback::UnknownTeid)?;
    if entry.teid(slot, slot_mask) != header.teid || entry.path(slot_mask) == 0 {
        return Err(if header.teid == Teid(0) { Fallback::Signalling } else { Fallback::UnknownTeid });
    }
    let path = maps::path(entry.path(slot_mask)).ok_or(Fallback::UnknownTeid)?;
    if !outer::same(outer.source, path.from) && !outer::same(outer.source, path.also_from) {
        return Err(Fallback::WrongSource);
    }
    if path.has_flows == 0 {
        return Ok((path, Teid(entry.target())));
    }
    let [default, dedicated @ ..] = maps::flows(entry.target()).ok_or(Fallback::UnknownTeid)?;
    let named = header.container.map(Container::qfi).map(u16::from);
    let mut bearers = dedicated.iter().take_while(|flow| flow.path != 0);
    let flow = bearers.find(|flow| Some(flow.qfi) == named).unwrap_or(default);
    Ok((maps::path(flow.path.into()).ok_or(Fallback::UnknownTeid)?, Teid(flow.teid)))
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // The verifier refuses an endless loop, so a program that could panic never loads.
    loop {}
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
