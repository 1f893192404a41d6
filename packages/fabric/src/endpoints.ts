// A program under `exec --underlay` takes an emulated site's place as its tunnel endpoint. The console tells
// the NICs which sites are replaced in this way, and the NICs then send those sites' frames to the console.
//
//   the console's inbox:text | the replaced sites:list of text

import { Reader, textSize, Writer } from './binary.ts';
import type { Envelope } from './envelope.ts';
import type { Fabric } from './fabric.ts';
import { subjectOf } from './subjects.ts';

const ANNOUNCEMENTS = subjectOf('endpoints', 'list');
const QUESTIONS = subjectOf('endpoints', 'ask');
const COUNT_SIZE = 4;
const RENEW_MS = 1000;
/** A console that has died cannot give its sites back, so they return once it has missed this many renewals. */
const MOST_MISSED_RENEWALS = 5;

/** Runs `action` now, and again whenever the broker comes back, as messages may have been missed meanwhile. */
function atEachConnection(fabric: Fabric, action: () => void): void {
  fabric.onConnectionChange((connected) => connected && action());
  action();
}

/** The console's side. Returns the function to call after each change, which announces its whole list. */
export function announceReplacedSites(fabric: Fabric, inbox: string, sites: () => string[]): () => void {
  const announce = (): void => {
    const names = sites();
    const writer = new Writer(
      names.reduce((sum, name) => sum + textSize(name), textSize(inbox) + COUNT_SIZE),
    );
    writer.text(inbox);
    writer.u32(names.length);
    for (const name of names) writer.text(name);
    fabric.publish(ANNOUNCEMENTS, writer.bytes);
  };
  fabric.subscribe(QUESTIONS, announce);
  atEachConnection(fabric, announce);
  setInterval(() => sites().length > 0 && announce(), RENEW_MS).unref();
  return announce;
}

/** The NIC's side. */
export class ReplacedSites {
  readonly #sites = new Map<string, { readonly inbox: string; missed: number }>();

  constructor(fabric: Fabric) {
    fabric.subscribe(ANNOUNCEMENTS, (bytes) => {
      const reader = new Reader(bytes);
      const inbox = reader.text();
      for (const [site, claim] of this.#sites) if (claim.inbox === inbox) this.#sites.delete(site);
      for (const site of reader.list(() => reader.text())) this.#sites.set(site, { inbox, missed: 0 });
    });
    // Counting ticks, and not time, keeps a pause of this process from ending a claim.
    setInterval(() => {
      for (const [site, claim] of this.#sites)
        if (++claim.missed > MOST_MISSED_RENEWALS) this.#sites.delete(site);
    }, RENEW_MS).unref();
    atEachConnection(fabric, () => fabric.publish(QUESTIONS, new Uint8Array(0)));
  }

  /** Whether an emulated site sent the message while a program has its place on the links. */
  silences({ from, fromEndpoint }: Envelope): boolean {
    return !fromEndpoint && this.#sites.has(from);
  }

  /**
   * The envelope in which frames that have crossed their link go to a program, if one is to get them. A path
   * probe is never for a program: it tests the link alone, and the testbed answers it.
   */
  divert(envelope: Envelope): Envelope | undefined {
    const { to, probe, controlSource, fromEndpoint, replyTo } = envelope;
    const claim = this.#sites.get(to);
    if (!claim || (probe && !controlSource && !fromEndpoint)) return undefined;
    return { ...envelope, toEndpoint: true, replyTo: replyTo || claim.inbox };
  }
}
