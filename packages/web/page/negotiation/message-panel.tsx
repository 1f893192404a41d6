import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import { apiPath } from '../api/client.ts';
import type { ControlMessageDetail, Plane } from '../api/types.ts';
import { usePolled } from '../api/use-loaded.ts';
import { anatomyOf } from '../journey/anatomy.ts';
import { pointAt } from '../journey/choice.ts';
import { PacketBytes } from '../journey/packet-bytes.tsx';
import { planeColor, tone } from '../ui/colors.ts';
import { hexDigits } from '../ui/format.ts';
import { Panel, Route } from '../ui/parts.tsx';
import { Pending } from '../ui/states.tsx';
import { partyName, typeName } from './sequence.tsx';

const MEANINGS: Readonly<Record<string, string>> = {
  'map-register':
    'A site tells the map-server its prefixes, their locators, and the planes that each locator accepts.',
  'map-request':
    'A site asks where an address is. The bits on its own locators show that it can read them in the answer.',
  'map-reply': 'The answer. The sender takes the first of its own planes whose bit is set here.',
  'map-notify': 'The map-server confirms a registration, or tells a subscriber what a mapping is now.',
  'map-notify-ack': 'A subscriber confirms that it has the new mapping.',
  probe: 'A site checks that a peer’s locator answers.',
  subscribes:
    'A site asks where an address is, and to be told of each change. So the answer is a Map-Notify, not a Map-Reply.',
  'solicits a request': 'A site whose mapping has changed tells a recent peer to ask for it again.',
};

interface MessageProps {
  readonly message: ControlMessageDetail;
  readonly planes: readonly Plane[];
}

function Bitmaps({ message: { locators, bits }, planes }: MessageProps): VNode {
  const highFirst = bits.toSorted((a, b) => b.bit - a.bit);
  return (
    <dl class="bitmaps" aria-label="Multiple Data-Planes bits">
      {locators.map(({ address, bitmap }, index) => (
        <div key={index}>
          <dt>
            <code>{address}</code>{' '}
            {bitmap !== undefined && <code class="muted">0x{hexDigits(bitmap, 8)}</code>}
          </dt>
          <dd>
            {bitmap === undefined ? (
              <span class="muted">No bitmap, so plain LISP alone</span>
            ) : (
              highFirst.map(({ bit, name }) => (
                <span
                  key={bit}
                  class={bitmap & bit ? 'bit chip' : 'bit'}
                  style={tone(planeColor(planes, name))}
                >
                  <b>{bitmap & bit ? 1 : 0}</b> {name}
                </span>
              ))
            )}
          </dd>
        </div>
      ))}
    </dl>
  );
}

function Message({ message, planes }: MessageProps): VNode {
  const { type, purpose, from, to, locators } = message;
  const anatomy = useMemo(() => anatomyOf(message, undefined, []), [message]);
  return (
    <Panel title={typeName(type)} hint={<Route from={partyName(from)} to={partyName(to)} />}>
      <div class="padded stack message-gist">
        <p>
          {MEANINGS[purpose ?? type] ?? MEANINGS[type]}{' '}
          {/^map-(register|notify)/.test(type) && (
            <span class="hint">Its authentication data is shown as zeros.</span>
          )}
        </p>
        {locators.length > 0 && <Bitmaps message={message} planes={planes} />}
      </div>
      <PacketBytes anatomy={anatomy} pointer={pointAt('lisp-control', 'data-plane bitmap')} />
    </Panel>
  );
}

export function MessagePanel({
  id,
  planes,
}: {
  readonly id: number;
  readonly planes: readonly Plane[];
}): VNode {
  const { value, error } = usePolled<ControlMessageDetail>(apiPath('control-messages', String(id)));
  return value ? (
    <Message key={id} message={value} planes={planes} />
  ) : (
    <Pending what="message" error={error} />
  );
}
