import assert from "node:assert/strict";
import { test } from "node:test";
import { browse, workplace } from "./harness.js";

/** From Debian's fonts-noto-color-emoji and fonts-tibetan-machine. */
const EMOJI = "/usr/share/fonts/truetype/noto/NotoColorEmoji.ttf";
const TIBETAN = "/usr/share/fonts/truetype/tibetan-machine/TibetanMachineUni.ttf";

/** For each text, how many pixels its ink sticks out of its box, and how much of the box's width it takes. */
function fits() {
  const pen = new OffscreenCanvas(1, 1).getContext("2d");
  return [...document.querySelectorAll(".box")].map((rect) => {
    const [box, text] = [rect.getBBox(), rect.nextElementSibling];
    const { fontSize, fontFamily } = getComputedStyle(text);
    // At small sizes the browser gives the extents of hinted glyphs, in whole pixels.
    pen.font = `${10 * Number.parseFloat(fontSize)}px ${fontFamily}`;
    const ink = pen.measureText(text.textContent);
    const [baseline, width] = [Number(text.getAttribute("y")), text.getComputedTextLength()];
    const above = box.y - (baseline - ink.actualBoundingBoxAscent / 10);
    const below = baseline + ink.actualBoundingBoxDescent / 10 - (box.y + box.height);
    return { text: text.textContent, excess: Math.max(above, below, width - box.width), share: width / box.width };
  });
}

test("what a browser draws of an SVG fits the boxes that were measured", async (t) => {
  const place = workplace(t);
  const page = await browse(t);
  const cases = [
    [[], ["😀🚢🌍", "24 שעות", "Ǻ Ỗ"]],
    [
      ["--font", EMOJI],
      ["Pier 1234567890", "🚢🚢🚢"],
    ],
    [
      ["--font", TIBETAN],
      ["བསྒྲུབས་རྒྱུ་སྒྲོ", "Lhasa"],
    ],
  ];
  for (const [flags, texts] of cases) {
    place.write("in.csv", `id,x,y,text\n${texts.map((text, k) => `${k},0,${100 * k},${text}`).join("\n")}`);
    place.run("place", "in.csv", "--font-size", "24", "--debug", "--out", "out.svg", ...flags);
    await page.goto(`file://${place.path("out.svg")}`);
    await page.evaluate(() => document.fonts.ready.then(() => {}));
    const found = await page.evaluate(fits);
    assert.equal(found.length, texts.length);
    for (const { text, excess, share } of found) assert.ok(excess < 3 && share > 0.8, `${text}: ${excess}, ${share}`);
  }
});
