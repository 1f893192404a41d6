// Control messages as arrows between lifelines, oldest at the top.

import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { ControlMessageReport } from '../api/types.ts';
import { tone } from '../ui/colors.ts';
import { formatClock } from '../ui/format.ts';
import { moveFocusWithArrows } from '../ui/keys.ts';

type Party = ControlMessageReport['from'];

const COLORS: Readonly<Record<string, string>> = {
  'map-register': 'var(--tunnel)',
  'map-notify': 'var(--inner)',
  'map-request': 'var(--outer)',
  'map-reply': 'var(--senderHost)',
};
/** A reader who is this near the end is following the new messages. */
const FOLLOWING_PIXELS = 4;

/** No site's name holds a line feed, so none can be taken for the map-server. */
const MAP_SERVER = 'map-server\n';

export const partyName = ({ site, address }: Party): string => site ?? address ?? MAP_SERVER;

/** "map-register" is "Map-Register" in the RFCs. */
export const typeName = (type: string): string => type.replace(/\b\w/g, (letter) => letter.toUpperCase());

interface SequenceProps {
  /** Oldest first. */
  readonly messages: readonly ControlMessageReport[];
  /** The sites whose lifelines stand on each side of the map-server's. */
  readonly sites: readonly string[];
  readonly chosen: number | undefined;
  onChoose(id: number): void;
}

export function Sequence({ messages, sites, chosen, onChoose }: SequenceProps): VNode {
  const parties = sites.toSpliced(1, 0, MAP_SERVER);
  const chosenNonce = messages.find(({ id }) => id === chosen)?.nonce;
  const list = useRef<HTMLDivElement>(null);
  const pinnedTop = useRef(0);
  // Measured before the new messages are drawn. A change of layout can move the end away without any scrolling,
  // so the following stops only when the reader has scrolled up from where it left the list.
  const { scrollTop = 0, scrollHeight = 0, clientHeight = 0 } = list.current ?? {};
  const isAtEnd = scrollHeight - scrollTop - clientHeight < FOLLOWING_PIXELS;
  if (!isAtEnd && scrollTop < pinnedTop.current) pinnedTop.current = Number.POSITIVE_INFINITY;
  const isFollowing = isAtEnd || Number.isFinite(pinnedTop.current);
  useLayoutEffect(() => {
    if (!isFollowing || !list.current) return;
    list.current.scrollTo({ top: list.current.scrollHeight });
    pinnedTop.current = list.current.scrollTop;
  });

  return (
    <div class="sequence" style={{ '--parties': parties.length }} ref={list}>
      <div class="lifelines" aria-hidden="true">
        {parties.map((name) => (
          <strong key={name} class="clipped">
            <bdi>{name}</bdi>
          </strong>
        ))}
      </div>
      <ol aria-label="Messages" onKeyDown={moveFocusWithArrows}>
        {messages.map(({ id, at, from, to, type, purpose, nonce, prefixes }) => {
          const [start = 0, end = 0] = [from, to].map((party) => parties.indexOf(partyName(party)));
          // Each party has two columns, and its lifeline runs between them.
          const gridColumn = `${2 * Math.min(start, end) + 2} / ${2 * Math.max(start, end) + 2}`;
          return (
            <li key={id}>
              <button
                type="button"
                aria-pressed={id === chosen}
                class={nonce === chosenNonce ? 'related' : undefined}
                onClick={() => onChoose(id)}
              >
                <time class="hint">{formatClock(new Date(at))}</time>
                <span
                  class={end < start ? 'arrow leftward' : 'arrow'}
                  style={{ ...tone(COLORS[type] ?? 'var(--muted)'), gridColumn }}
                >
                  <span class="unseen">
                    {partyName(from)} to {partyName(to)}:{' '}
                  </span>
                  <span class="arrow-label">
                    <strong class="toned">{typeName(type)}</strong> {purpose}{' '}
                    <span class="hint">
                      {prefixes[0]}
                      {prefixes.length > 1 && ', …'}
                    </span>
                  </span>
                </span>
              </button>
            </li>
          );
        })}
      </ol>
    </div>
  );
}
