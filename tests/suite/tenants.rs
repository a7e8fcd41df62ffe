//! Tokens with several prefixes, and reading them again.

use labeld::{Settings, client::ErrorKind};

use crate::{
    guards::holding,
    process::Shell,
    screens::{city, frame, looking_at, open, shop},
    transcript::*,
};

const ADMIN: &str = "admin-0123456789abcdef write\n";

#[tokio::test(flavor = "multi_thread")]
async fn a_tenant_writes_its_fleet_reads_the_city_and_keeps_its_screen_when_tokens_are_read_again() {
    let shell = Shell::new();
    let acme_line = "acme-0123456789abcdef write acme: read city\n";
    shell.write("tokens", format!("{ADMIN}{acme_line}"));
    let daemon = shell.serve("--memory --tokens tokens --log info");
    let [admin, acme] = [holding(&daemon.address, "admin").await, holding(&daemon.address, "acme").await];
    city(&admin, "city", [shop("shop", 0.0, 0.0)]).await;
    city(&admin, "rival:vans", [shop("van", 0.0, 90.0)]).await;
    city(&acme, "acme:vans", [shop("van", 90.0, 0.0)]).await;
    let refused = acme.session("city").apply(upserts([shop("own", 0.0, 0.0)])).await;
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::Denied);
    let mut wall = open(&acme, "wall", &["city", "acme:vans"], |_| {}).await.unwrap();
    let spying = with(|settings: &mut Settings| settings.sources = vec!["rival:vans".into()]);
    assert_eq!(wall.update(&spying, &["sources"]).await.unwrap_err().kind(), ErrorKind::Denied);

    shell.write("tokens", "broken");
    daemon.signal("HUP");
    until(async || shell.read("log").contains("the old tokens are kept")).await;
    admin.sessions("").await.unwrap();
    shell.write("tokens", format!("later-0123456789abcdef read\n{acme_line}"));
    daemon.signal("HUP");
    until(async || shell.read("log").contains("the tokens were read again")).await;
    assert_eq!(admin.sessions("").await.unwrap_err().kind(), ErrorKind::Denied);
    assert_eq!(holding(&daemon.address, "later").await.sessions("city").await.unwrap().len(), 1);
    assert_eq!(wall.apply(frame(looking_at(1.0, 0.0), 1)).await.unwrap().update.totals.shown(), 2);
}
