/** The daemon's fonts, so that a text is drawn as it was measured. */

type Face = { name: string; weight: number; italic: boolean; path: string };

export class Fonts {
  private usual: string[] = [];
  private readonly faces = new Map<string, Face>();
  private readonly requested = new Set<string>();
  private listing: Promise<void> | undefined;

  /** `onLoad` is called when a face has arrived, and texts should be drawn again. */
  constructor(
    private readonly server: string,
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

  /** A CSS font for a label's `font`, which may be empty. Each face is fetched when it is first needed. */
  css(name: string, size: number): string {
    const face = this.faces.get(name || (this.usual[0] ?? ""));
    const families = [...(name ? [this.family(name)] : []), ...this.families].map((family) => `"${family}"`);
    return `${face?.italic ? "italic" : "normal"} ${face?.weight ?? 400} ${size.toFixed(2)}px ${[...families, "sans-serif"].join(",")}`;
  }

  private url(path: string): string {
    return `${this.server.replace(/\/$/, "")}/${path}`;
  }

  private async list(): Promise<void> {
    const { usual, faces }: { usual: string[]; faces: Face[] } = await (await fetch(this.url("fonts"))).json();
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
    const font = new FontFace(alias(name), `url(${JSON.stringify(this.url(face.path))})`, descriptors);
    // A face that does not arrive is stood in for, and its texts are squeezed into their boxes.
    await font.load().then(() => document.fonts.add(font), console.warn);
    this.onLoad();
  }
}

function alias(name: string): string {
  return `labeld-${name.replace(/[^\p{L}\p{N}]+/gu, "-")}`;
}
