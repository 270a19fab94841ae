//! A phone's messages on both faces, as a sequence chart in SVG.

use maud::{Markup, html};

use crate::printable;
use crate::status::{Interface, Message, Step};

const ENB: usize = 110;
const GATEWAY: usize = 600;
const AMF: usize = 1090;
const WIDTH: usize = 1130;
const TOP: usize = 58;
const ROW: usize = 27;
/// The characters of a failure that fit across. The table above the chart has all of them.
const NOTE: usize = 130;

pub(super) fn draw(steps: &[(f64, Step<'_>)]) -> Markup {
    let height = TOP + ROW * steps.len();
    html! {
        div.scroll { svg.chart viewBox={ "0 0 " (WIDTH) " " (height) } role="img" aria-label="Sequence chart" {
            @for (x, name) in [(ENB, "Phone, eNB"), (GATEWAY, "s1n2"), (AMF, "AMF")] {
                text.party x=(x) y="18" { (name) }
                path.life d={ "M" (x) " 28V" (height) } {}
            }
            @for (row, (seconds, step)) in steps.iter().enumerate() {
                @let y = TOP + ROW * row;
                text.time x=(ENB - 16) y=(y + 4) { (format!("{seconds:.3} s")) }
                @match step {
                    Step::Message(message) => (arrow(message, y)),
                    Step::Failure(failure) => g.note {
                        rect x=(ENB + 8) y=(y - 15) width=(AMF - ENB - 16) height="21" rx="4" {}
                        text x=(GATEWAY) y=(y) { (printable(&failure.in_words()).chars().take(NOTE).collect::<String>()) }
                    }
                }
            }
        } }
    }
}

fn arrow(message: &Message, y: usize) -> Markup {
    let (peer, class) = if message.interface == Interface::S1 { (ENB, "s1") } else { (AMF, "n2") };
    let (from, to) = if message.sent { (GATEWAY, peer) } else { (peer, GATEWAY) };
    let back = if to > from { -9 } else { 9 };
    html! {
        g class=(class) {
            path d=(format!("M{from} {y}H{to}l{back} -4v8L{to} {y}")) {}
            text x=((from + to) / 2) y=(y - 6) {
                @if let Some(nas) = &message.nas { tspan.nas { (nas) } " in " }
                (message.name)
            }
        }
    }
}
