//! The status page, rendered here and without any script. `maud` escapes all that it is given.

mod chart;

use maud::{DOCTYPE, Markup, html};

use crate::printable;
use crate::report::{self, Table, scaled};
use crate::status::{ContextStore, History, Status};

pub(crate) const STYLE: &str = include_str!("style.css");

fn frame(title: &str, refresh: Option<u16>, remark: &Markup, body: &Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                @if let Some(seconds) = refresh { meta http-equiv="refresh" content=(seconds); }
                title { (title) }
                link rel="stylesheet" href="style.css";
            }
            body {
                header {
                    h1 { a href="./" { "s1n2" } }
                    p { (remark) }
                    form action="phone" {
                        input name="imsi" placeholder="IMSI" aria-label="IMSI" inputmode="numeric" pattern=" *[0-9]{6,15} *" required;
                        button { "Find" }
                    }
                }
                main { (body) }
            }
        }
    }
}

/// A table, in which each IMSI leads to its phone.
fn table<const COLUMNS: usize>(table: &Table<COLUMNS>, if_empty: &str) -> Markup {
    html! {
        @if table.rows.is_empty() { p.quiet { (if_empty) } } @else {
            div.scroll { table {
                thead { tr { @for heading in table.heading { th { (heading) } } } }
                tbody { @for row in &table.rows { tr { @for (cell, heading) in row.iter().zip(table.heading) {
                    @if heading == "IMSI" && !cell.is_empty() {
                        td { a href={ "phone?imsi=" (cell) } { (cell) } }
                    } @else {
                        td { (printable(cell)) }
                    }
                } } } }
            } }
        }
    }
}

fn tile(label: &str, figure: impl std::fmt::Display, detail: &str, bad: bool) -> Markup {
    html! { div.bad[bad] { dt { (label) } dd { strong { (figure) } (detail) } } }
}

pub(crate) fn overview(status: &Status, refresh: Option<u16>) -> Markup {
    let Status { counts, rates, .. } = status;
    let remark = html! {
        (status.summary()) " · "
        @if refresh.is_some() { a href="./" { "stop refreshing" } } @else { a href="?refresh=2" { "refresh every 2 s" } }
    };
    let amf_down = status.enbs.iter().flat_map(|enb| &enb.amfs).any(|amf| !amf.up);
    let body = html! {
        dl.tiles {
            (tile("eNBs", counts.enbs, &format!("AMF links: {}", counts.amf_links), counts.enbs == 0 || amf_down))
            (tile("Phones", counts.registered(), &format!("{} idle, {} attaching", counts.idle, counts.attaching), false))
            (tile("Bearers", counts.bearers, &format!("sessions: {}", counts.sessions), false))
            (tile("Attaches/s", rates.attaches, &format!("{} failures/s", rates.failures), false))
            (tile("Uplink", scaled(rates.uplink_bits, "bit/s"), &format!("{} packets/s", rates.uplink_packets), false))
            (tile("Downlink", scaled(rates.downlink_bits, "bit/s"), &format!("{} packets/s", rates.downlink_packets), false))
        }
        p.quiet {
            "User plane: " (status.user_plane()) ". "
            span.bad[status.context_store == ContextStore::Failed] { "Context store: " (status.context_store.in_words()) "." }
        }
        h2 { "eNBs" }
        (table(&report::enbs(&status.enbs), "No eNB has set up S1."))
        h2 { "Recent failures" }
        div.failures { (table(&report::failures(&status.failures), "None.")) }
        h2 { "Phones" }
        (table(&report::phones(&status.phones), "No phone is attached."))
        @if let Some(remark) = status.more_phones() { p.quiet { (remark) " Find any other by its IMSI." } }
    };
    frame("s1n2", refresh, &remark, &body)
}

pub(crate) fn phone(history: &History) -> Markup {
    let imsi = history.imsi.digits();
    let steps = history.steps();
    let body = html! {
        h2 { (imsi) " " span.quiet { (history.summary()) } }
        @if let Some(phone) = &history.phone { (table(&report::bearers(phone), "No bearer.")) }
        @if !history.failures.is_empty() {
            h2 { "Recent failures" }
            div.failures { (table(&report::failures(&history.failures), "")) }
        }
        h2 { "Recent messages" }
        @if steps.is_empty() { p.quiet { "None of this phone's messages are among the recent ones." } } @else { (chart::draw(&steps)) }
    };
    frame(&format!("{imsi} · s1n2"), None, &html! { a href="./" { "All eNBs and phones" } }, &body)
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn a_name_or_an_apn_stays_text_on_the_page_and_in_the_terminal() {
        let text = "\"><script>\u{1b}[2J\n";
        let bearer = json!({"ebi": 5, "qci": 9, "qfi": 1});
        let sessions = json!([{"apn": text, "addresses": [], "bearers": [bearer]}]);
        let phone =
            json!({"imsi": "001010000000001", "state": "idle", "tac": 1, "cell": 1, "sessions": sessions});
        let failure = json!({"time_ms": 0, "count": 1, "cause": "x", "text": text});
        let amfs = json!([{"address": "", "name": text, "up": true}]);
        let enbs = report::enbs(&[from_value(
            json!({"id": 1, "name": text, "address": "::1", "tacs": [], "amfs": amfs}),
        )
        .unwrap()]);
        let history =
            json!({"imsi": "001010000000001", "phone": phone, "messages": [], "failures": [failure]});
        let history: History = from_value(history).unwrap();
        let phones = report::phones(history.phone.as_slice());

        let page =
            [table(&enbs, ""), table(&phones, ""), super::phone(&history)].map(Markup::into_string).concat();
        assert_eq!(page.matches(r"&quot;&gt;&lt;script&gt;\u{1b}[2J\n").count(), 6, "{page}");
        let terminal = format!("{enbs}{phones}{history}");
        assert_eq!(terminal.matches(r"<script>\u{1b}[2J\n").count(), 5, "{terminal}");
        assert!(!page.contains("<script") && !terminal.contains('\u{1b}'));
    }
}
