// Every site on a ring, with a line for each pair that has a path. The chosen site's lines stand out.

import type { CSSProperties, VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { Testbed } from '../api/testbed.ts';
import type { HostReport, PathReport, SiteView } from '../api/types.ts';
import { linkTo } from '../shell/route.ts';
import { tone } from '../ui/colors.ts';
import { formatPacketRate } from '../ui/format.ts';
import { linkSummary } from './link-summary.ts';
import { isBusy, type Paths, pathColor, planeInUse } from './paths.ts';
import { chord, type Place, type Point, ringOf } from './ring.ts';

/** As many as fit around the ring with their details. More are drawn as names alone. */
export const MOST_CARDS = 16;
const CARD_RADIUS: Point = { x: 43, y: 42 };
const NAME_RADIUS: Point = { x: 37, y: 37 };
const CARD_STRETCH = 0.95;

interface MapProps {
  readonly testbed: Testbed;
  readonly paths: Paths;
  readonly hosts: readonly HostReport[];
  readonly site: SiteView;
  /** The far end of the link that is being edited. */
  readonly chosenPeer: string | undefined;
}

interface Stand extends Place {
  readonly site: SiteView;
}

const placed = ({ x, y }: Point): CSSProperties => ({ left: `${x}%`, top: `${y}%` });

function Rates({
  path,
  direction,
}: {
  readonly path: PathReport | undefined;
  readonly direction: string;
}): VNode | null {
  if (path === undefined || !isBusy(path)) return null;
  return (
    <span>
      {formatPacketRate(path.packetsPerSecond)} {direction}
      {path.dropsPerSecond > 0 && <span class="bad toned"> ✕ {formatPacketRate(path.dropsPerSecond)}</span>}
    </span>
  );
}

/** The path from the chosen site to `peer`. */
function PathLabel({
  testbed,
  paths,
  site,
  peer,
  chosenPeer,
}: MapProps & { readonly peer: string }): VNode | null {
  const [outward, inward] = [paths.between(site.name, peer), paths.between(peer, site.name)];
  if (outward === undefined) return null;
  const [plane, planeBack] = [planeInUse(outward), planeInUse(inward)];
  return (
    <a
      class="map-path"
      style={tone(pathColor(testbed.planes, outward))}
      href={linkTo('topology', { site: site.name, peer })}
      aria-current={peer === chosenPeer}
      title={outward.reason}
    >
      <span class="unseen">Link to {peer}: </span>
      <span class="chip">{plane ?? 'no path'}</span>
      {planeBack !== plane && <span class="muted">{planeBack ?? 'none'} back</span>}
      <span class="warn toned map-faults">{linkSummary(testbed.writtenLink(site.name, peer))}</span>
      <Rates path={outward} direction="out" />
      <Rates path={inward} direction="in" />
    </a>
  );
}

function SiteNode({ stand, ...map }: MapProps & { readonly stand: Stand }): VNode {
  const { name, external, eids } = stand.site;
  const programs = map.hosts.filter(({ site }) => site === name).map(({ program }) => program || 'a program');
  const isOnLeft = stand.angle > 90 && stand.angle < 270;
  return (
    <div
      class={`map-node ${isOnLeft ? 'on-left' : ''} ${name === map.site.name ? 'chosen' : ''}`}
      style={{ ...placed(stand), '--angle': `${stand.angle}deg` }}
    >
      <a
        class="map-site"
        href={linkTo('topology', { site: name })}
        aria-current={name === map.site.name}
        title={name}
      >
        <strong class="clipped">
          <bdi>{name}</bdi>
        </strong>
        <span class="hint clipped">{external ? 'external' : eids[0]}</span>
        {programs.length > 0 && <span class="good toned clipped">▸ {programs.join(', ')}</span>}
      </a>
      <PathLabel {...map} peer={name} />
    </div>
  );
}

interface Line {
  readonly key: string;
  readonly ends: readonly [Stand, Stand];
  readonly href: string;
  readonly summary: string;
  readonly isChosen: boolean;
}

/** Pairs with a path or a link of their own. Those of the chosen site come last, to be drawn on top. */
function linesOf({ testbed, paths, site, chosenPeer }: MapProps, stands: readonly Stand[]): Line[] {
  const lines = stands.flatMap((first, index) =>
    stands.slice(index + 1).flatMap((second) => {
      const ends = second.site === site ? ([second, first] as const) : ([first, second] as const);
      const [a, b] = [ends[0].site.name, ends[1].site.name];
      const link = testbed.writtenLink(a, b);
      if (link === undefined && paths.between(a, b)?.plane === undefined) return [];
      const isChosen = a === site.name && (chosenPeer ?? b) === b;
      return {
        key: JSON.stringify([first.site.name, second.site.name]),
        ends,
        href: linkTo('topology', { site: a, peer: b }),
        summary: linkSummary(link),
        isChosen,
      };
    }),
  );
  return lines.sort((a, b) => Number(a.isChosen) - Number(b.isChosen));
}

function Wire({
  testbed: { planes },
  paths,
  line: { ends, href, summary, isChosen },
}: MapProps & { readonly line: Line }): VNode {
  const [a, b] = [ends[0].site.name, ends[1].site.name];
  const [outward, inward] = [paths.between(a, b), paths.between(b, a)];
  const { d } = chord(...ends);
  return (
    // The pointer's shortcut to a link. The keyboard reaches the same ones through the sites.
    <a
      href={href}
      tabindex={-1}
      class={isChosen || summary ? 'line strong' : 'line'}
      style={tone(pathColor(planes, outward))}
    >
      <title>{`${a} and ${b}: ${planeInUse(outward) ?? outward?.reason ?? 'a link'}`}</title>
      <path class="reach" d={d} />
      <path class={outward?.reason ? 'wire broken' : 'wire'} d={d} />
      {isBusy(outward) && <path class="packets" d={d} />}
      {isBusy(inward) && <path class="packets inward" style={tone(pathColor(planes, inward))} d={d} />}
    </a>
  );
}

export function SiteMap({ sites, ...map }: MapProps & { readonly sites: readonly SiteView[] }): VNode {
  const isDense = sites.length > MOST_CARDS;
  const places = useMemo(
    () => (isDense ? ringOf(sites.length, NAME_RADIUS) : ringOf(sites.length, CARD_RADIUS, CARD_STRETCH)),
    [sites.length],
  );
  const stands = sites.flatMap((site, index) => (places[index] ? { ...places[index], site } : []));
  const lines = linesOf(map, stands);
  return (
    <div class={`map ${isDense ? 'dense' : ''}`} style={{ '--sites': sites.length }}>
      <svg viewBox="0 0 100 100" preserveAspectRatio="none" aria-hidden="true">
        {lines.map((line) => (
          <Wire key={line.key} line={line} {...map} />
        ))}
      </svg>
      {lines.map(
        ({ key, ends, href, summary }) =>
          summary && (
            <a key={key} class="map-link warn toned" style={placed(chord(...ends).middle)} href={href}>
              {summary}
            </a>
          ),
      )}
      {stands.map((stand) => (
        <SiteNode key={stand.site.name} stand={stand} {...map} />
      ))}
    </div>
  );
}
