import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { JourneyHop } from '../api/types.ts';
import { formatCount } from '../ui/format.ts';
import { rolesOf } from './anatomy.ts';
import { summedInShort } from './checksum-facts.tsx';
import { byteLength } from './sizes.ts';

/** A packet's outline draws headers to scale up to this length, so that a payload cannot dwarf them. */
const LONGEST_DRAWN_LAYER = 56;
const PIXELS_PER_BYTE = 0.7;

interface HopRailProps {
  readonly hops: readonly JourneyHop[];
  readonly current: number;
  readonly planeNames: readonly string[];
  onChoose(index: number): void;
}

function Outline({
  hop,
  planeNames,
}: {
  readonly hop: JourneyHop;
  readonly planeNames: readonly string[];
}): VNode {
  const roles = rolesOf(hop.layers, planeNames);
  return (
    <span class="outline">
      {hop.layers.map(({ length }, index) => (
        <span
          key={index}
          class={roles[index]}
          style={{ width: `${Math.min(length, LONGEST_DRAWN_LAYER) * PIXELS_PER_BYTE}px` }}
        />
      ))}
    </span>
  );
}

function sizeInShort({ hex, count, stateInWords }: JourneyHop): string {
  const size = `${formatCount(byteLength(hex))} B`;
  return `${count > 1 ? `${count} pieces` : size} · ${stateInWords}`;
}

export function HopRail({ hops, current, planeNames, onChoose }: HopRailProps): VNode {
  const rail = useRef<HTMLOListElement>(null);
  useEffect(() => {
    const item = rail.current?.children[current];
    if (!(item instanceof HTMLElement)) return;
    rail.current?.scrollTo({ left: item.offsetLeft - item.offsetWidth });
    if (rail.current?.matches(':focus-within')) item.querySelector('button')?.focus();
  }, [current]);

  return (
    <ol class="hops scrolls" aria-label="Hops" ref={rail}>
      {hops.map((hop, index) => (
        <li key={index}>
          <button
            type="button"
            class={hop.reason ? 'hop dropped' : 'hop'}
            aria-current={index === current ? 'step' : undefined}
            onClick={() => onChoose(index)}
          >
            <span class="hint clipped">
              {hop.service} · <bdi>{hop.site}</bdi>
            </span>
            <strong class="clipped">
              <span class="muted">{index + 1}</span> {hop.step}
            </strong>
            <Outline hop={hop} planeNames={planeNames} />
            {hop.reason ? (
              <span class="bad toned clipped">✕ {hop.reason}</span>
            ) : (
              <span class="hint clipped">{hop.count > 0 && sizeInShort(hop)}</span>
            )}
            <span class="hop-work clipped">{summedInShort(hop)}</span>
          </button>
        </li>
      ))}
    </ol>
  );
}
