/** The daemon's fonts or the page's own, so that a text is drawn as it was measured. */

type Face = { name: string; weight: number; italic: boolean; path: string };
type List = { usual: string[]; faces: Face[] };

/** A daemon's address, or the URLs of font files by their names. */
export type FontSource = string | Record<string, string>;

const GENERIC_FAMILIES = ["serif", "sans-serif", "monospace", "cursive", "fantasy", "system-ui"];

export class Fonts {
  private usual: string[] = [];
  private readonly faces = new Map<string, Face>();
  private readonly requested = new Set<string>();
  private listing: Promise<void> | undefined;

  /** `onLoad` is called when a face has arrived, and texts should be drawn again. */
  constructor(
    private readonly source: FontSource,
    private readonly onLoad: () => void,
  ) {}

  /** Loads the list and the usual faces, unless that has worked before. */
  load(): Promise<void> {
    this.listing ??= this.list().catch(() => {
      this.listing = undefined;
    });
    return this.listing;
  }

  /** The CSS families of the usual faces, in order. */
  get families(): string[] {
    return this.usual.map((name) => this.family(name));
  }

  /**
   * A CSS font for a label's `font`, which may be empty. Each face is fetched when it is first needed. A name without a face
   * is taken for one of the system's, such as `Georgia Bold Italic`.
   */
  css(name: string, size: number): string {
    const face = this.faces.get(name || (this.usual[0] ?? ""));
    const [, system = "", bold, italic] = /^(.*?)( ?Bold)?( ?Italic)?$/s.exec(name) ?? [];
    const own = face ? (name ? this.family(name) : "") : system;
    const families = [own, ...this.families, "sans-serif"].filter((family) => family !== "");
    const quoted = families.map((family) => (GENERIC_FAMILIES.includes(family) ? family : JSON.stringify(family)));
    const slant = (face?.italic ?? italic) ? "italic" : "normal";
    return `${slant} ${face?.weight ?? (bold ? 700 : 400)} ${size.toFixed(2)}px ${quoted.join(",")}`;
  }

  private async list(): Promise<void> {
    const { source } = this;
    const { usual, faces } = typeof source === "string" ? await listOfDaemon(source) : listOfFiles(source);
    for (const face of faces) this.faces.set(face.name, face);
    this.usual = usual;
    await Promise.all(usual.map((name) => this.request(name)));
  }

  private family(name: string): string {
    if (!this.requested.has(name)) void this.request(name);
    return alias(name);
  }

  private async request(name: string): Promise<void> {
    const face = this.faces.get(name);
    if (!face || this.requested.has(name)) return;
    this.requested.add(name);
    const descriptors = { weight: String(face.weight), style: face.italic ? "italic" : "normal" };
    const font = new FontFace(alias(name), `url(${JSON.stringify(face.path)})`, descriptors);
    // A face that does not arrive is stood in for, and its texts are squeezed into their boxes.
    const { fonts } = globalThis.document ?? (globalThis as unknown as FontFaceSource);
    await font.load().then(() => fonts.add(font), console.warn);
    this.onLoad();
  }
}

async function listOfDaemon(server: string): Promise<List> {
  const url = (path: string): string => `${server.replace(/\/$/, "")}/${path}`;
  const { usual, faces }: List = await (await fetch(url("fonts"))).json();
  return { usual, faces: faces.map((face) => ({ ...face, path: url(face.path) })) };
}

function listOfFiles(files: Record<string, string>): List {
  const faces = Object.entries(files).map(([name, path]) => ({ name, weight: 400, italic: false, path }));
  return { usual: Object.keys(files).slice(0, 1), faces };
}

function alias(name: string): string {
  return `labeld-${name.replace(/[^\p{L}\p{N}]+/gu, "-")}`;
}
