import './journey.css';
import type { VNode } from 'preact';
import { useLayoutEffect, useMemo, useRef, useState } from 'preact/hooks';
import { apiPath } from '../api/client.ts';
import type { Journey, Plane } from '../api/types.ts';
import { linkTo } from '../shell/route.ts';
import { counted, formatBytes, formatMs } from '../ui/format.ts';
import { useShortcuts } from '../ui/keys.ts';
import { Caveats, PlaneChip, Route } from '../ui/parts.tsx';
import type { Pointer } from './choice.ts';
import { HopDetail } from './hop-detail.tsx';
import { HopRail } from './hop-rail.tsx';
import { byteLength, wireBytes } from './sizes.ts';

/** Where a journey opens. */
export interface Spotlight {
  readonly hop: number;
  readonly pointer?: Pointer | undefined;
}

interface JourneyProps {
  readonly journey: Journey;
  readonly planes: readonly Plane[];
}

/** Where the packet was dropped or is faulty, or else where it first shows its tunnel. */
function openingHop({ hops, plane, faultHop }: Journey): number {
  if (faultHop !== undefined) return faultHop;
  const dropped = hops.findIndex(({ reason }) => reason !== undefined);
  if (dropped >= 0) return dropped;
  const unsound = hops.findIndex(({ checksums }) =>
    checksums?.some(({ verdict }) => Object.hasOwn(FLAWS, verdict)),
  );
  if (unsound >= 0) return unsound;
  return Math.max(
    0,
    hops.findIndex(({ layers }) => layers.some(({ name }) => name === plane)),
  );
}

/** What gets the focus after a step, the best first. */
const FOCUS_HEIRS = ['.fields [aria-pressed=true]', '.layer-head[aria-expanded=true]', '.hop[aria-current]'];
const FLAWS: Readonly<Record<string, string>> = { bad: ' with a bad checksum', malformed: ', but malformed' };

/** `wire` starts at the outer IP header, while a link with zero-pass shows its own header too. */
function wireInWords(journey: Journey): string {
  const [bytes, frames] = [wireBytes(journey), journey.wire.length];
  if (frames > 1) return `${formatBytes(bytes)} on the wire in ${frames} frames`;
  const framed = Math.max(
    ...journey.hops.filter(({ step }) => step === 'link').map(({ hex }) => byteLength(hex)),
  );
  if (framed <= bytes) return `${formatBytes(bytes)} on the wire`;
  return `${formatBytes(framed)} on the wire, of which ${framed - bytes} are the link’s headers`;
}

function Verdict({ journey, planes }: JourneyProps): VNode {
  const { outcome, reason, plane, wire, replies } = journey;
  const flaw = FLAWS[journey.verdict] ?? '';
  const facts = [
    `${formatBytes(byteLength(journey.sent))} sent`,
    wire.length > 0 && wireInWords(journey),
    replies.length > 0 && `${counted(replies.length, 'ICMP error')} sent back`,
    formatMs(journey.latencyMs),
  ];
  return (
    <header>
      <h2 class={outcome === 'delivered' && !flaw ? 'good toned' : 'bad toned'} aria-live="polite">
        {outcome === 'delivered' ? `Delivered${flaw}` : `Dropped: ${reason}`}
      </h2>
      <Route from={journey.from} to={journey.to} />
      {plane && <PlaneChip planes={planes} name={plane} />}
      <span class="muted">{facts.filter(Boolean).join(' · ')}</span>
      <span class="row panel-tools">
        <span class="hint keys">
          <kbd>←</kbd> <kbd>→</kbd> step
        </span>
        <a href={linkTo('journey', { id: journey.id, from: journey.from, to: journey.to })}>Permalink</a>
        <a href={apiPath('packets', journey.id, 'journey.pcap')} download="journey.pcap">
          journey.pcap
        </a>
      </span>
    </header>
  );
}

/** Where the two sites found no plane, what the sender had to offer is the cause. */
function Offer({ journey: { negotiation, reason, from, to } }: { readonly journey: Journey }): VNode | null {
  if (reason !== 'no-common-plane') return null;
  return (
    <p class="negotiation hint">
      The sender offered <code>{negotiation.offered.join(', ')}</code>.{' '}
      <a href={linkTo('negotiation', { from, to })}>See what the receiver registered</a>.
    </p>
  );
}

/** Give it a `key` that changes with the journey or the spotlight. */
export function JourneyPanel({
  journey,
  planes,
  spotlight,
}: JourneyProps & { readonly spotlight?: Spotlight | undefined }): VNode {
  const [current, setCurrent] = useState(spotlight?.hop ?? openingHop(journey));
  const [followed, setFollowed] = useState<Pointer>();
  const planeNames = useMemo(() => planes.map(({ name }) => name), [planes]);
  const hop = journey.hops[current];
  const isExplainedAbove =
    journey.faultHop !== undefined ||
    (journey.reason !== undefined && journey.hops.every(({ reason }) => !reason));

  const panel = useRef<HTMLElement>(null);
  const hadFocus = useRef(false);
  const step = (by: number): void => {
    hadFocus.current = panel.current?.matches(':focus-within') ?? false;
    setCurrent((index) => Math.max(0, Math.min(journey.hops.length - 1, index + by)));
  };
  useShortcuts({ ArrowLeft: () => step(-1), ArrowRight: () => step(1) });
  // A step replaces the layers, and with them the button that had the focus.
  useLayoutEffect(() => {
    if (!hadFocus.current || document.activeElement !== document.body) return;
    const heirs = FOCUS_HEIRS.map((selector) => panel.current?.querySelector<HTMLElement>(selector));
    heirs.find(Boolean)?.focus({ preventScroll: true });
  }, [current]);

  return (
    <section class="panel journey" aria-label="Journey" ref={panel}>
      <Verdict journey={journey} planes={planes} />
      {isExplainedAbove && <p class="notice bad">{journey.explanation}</p>}
      <Caveats notices={journey.notices} />
      <HopRail hops={journey.hops} current={current} planeNames={planeNames} onChoose={setCurrent} />
      {hop && (
        <HopDetail
          key={current}
          journey={journey}
          hop={hop}
          planeNames={planeNames}
          pointer={followed ?? (current === spotlight?.hop ? spotlight.pointer : undefined)}
          onPoint={(pointer) => setFollowed(() => pointer)}
        />
      )}
      <Offer journey={journey} />
    </section>
  );
}
