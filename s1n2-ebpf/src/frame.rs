//! Access to a frame, with bounds checks that the verifier can follow.

use aya_ebpf::programs::XdpContext;
use s1n2_gtpu::xdp::Octets;

/// Hides where a value comes from. The compiler would otherwise rearrange sums that involve pointers into
/// forms that the verifier refuses. It costs no instruction.
#[inline(always)]
pub(crate) fn opaque(mut value: usize) -> usize {
    // SAFETY: it is only a comment.
    unsafe { core::arch::asm!("/* {0} */", inout(reg) value, options(pure, nomem, nostack)) };
    value
}

/// A frame, from some offset to its end.
#[derive(Clone, Copy)]
pub(crate) struct Frame {
    start: usize,
    end: usize,
}

impl Frame {
    #[inline(always)]
    pub(crate) fn of(context: &XdpContext) -> Self {
        // SAFETY: the kernel passes a valid context. The reads are volatile so that the compiler keeps
        // no copy in 32 bits: the kernel turns both fields into 64-bit pointers.
        unsafe {
            Self {
                start: (&raw const (*context.ctx).data).read_volatile() as usize,
                end: (&raw const (*context.ctx).data_end).read_volatile() as usize,
            }
        }
    }

    #[inline(always)]
    pub(crate) fn length(self) -> usize {
        opaque(self.end.wrapping_sub(self.start))
    }

    #[inline(always)]
    pub(crate) fn skip(self, octets: usize) -> Self {
        Self { start: self.start + octets, ..self }
    }

    /// The first `N` octets, if there are as many.
    #[inline(always)]
    pub(crate) fn window<const N: usize>(self) -> Option<Window<N>> {
        (self.start + N <= self.end).then_some(Window(self.start))
    }
}

impl Octets for Frame {
    #[inline(always)]
    fn word(&self, offset: usize) -> Option<u32> {
        Some(self.skip(offset).window::<4>()?.get(0))
    }
}

/// `N` octets that are known to lie in the frame. Values are integers as they lie in memory.
#[derive(Clone, Copy)]
pub(crate) struct Window<const N: usize>(usize);

impl<const N: usize> Window<N> {
    #[inline(always)]
    pub(crate) fn get<T: Into<u64>>(self, offset: usize) -> T {
        assert!(offset + size_of::<T>() <= N);
        // SAFETY: it lies in the window, and any bits make an integer.
        unsafe { ((self.0 + offset) as *const T).read_unaligned() }
    }

    #[inline(always)]
    pub(crate) fn set<T: Into<u64>>(self, offset: usize, value: T) {
        assert!(offset + size_of::<T>() <= N);
        // SAFETY: it lies in the window, and the frame is ours while the program runs.
        unsafe { ((self.0 + offset) as *mut T).write_unaligned(value) }
    }
}
