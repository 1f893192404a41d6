import type { VNode } from 'preact';
import type { Testbed } from '../api/testbed.ts';
import type { PacketRequest } from '../api/types.ts';
import { Checkbox, type Options, optionsOf, Segmented, Select, submitting } from '../ui/controls.tsx';
import { NumberInput } from '../ui/inputs.tsx';
import { useField } from '../ui/refusals.tsx';
import { type PacketRoute, RouteFields, withReceiver } from '../ui/route-fields.tsx';
import { Store, useStore } from '../ui/store.ts';

type Generated = Omit<PacketRequest, keyof PacketRoute | 'hex' | 'link'>;
type Pasted = Pick<PacketRequest, 'hex' | 'link'>;

const SOURCES = optionsOf({ generated: 'Compose', pasted: 'Paste hex' });
const PROTOCOLS = optionsOf<NonNullable<Generated['protocol']>>({
  tcp: 'TCP',
  udp: 'UDP',
  icmp: 'ICMP echo',
});
const LINKS: Options<Pasted['link']> = [
  [undefined, 'automatic'],
  ...optionsOf<NonNullable<Pasted['link']>>({
    ip: 'IP header',
    ethernet: 'Ethernet header',
    nsh: 'NSH header',
  }),
];
const FAMILIES = [
  [undefined, 'automatic'],
  [4, 'IPv4'],
  [6, 'IPv6'],
] as const;
const FINER_FIELDS = [
  ['sourcePort', 'Source port'],
  ['destinationPort', 'Destination port'],
  ['ttl', 'TTL'],
  ['trafficClass', 'Traffic class'],
  ['segmentSize', 'Segment size, bytes'],
] as const;

interface Draft {
  readonly source: 'generated' | 'pasted';
  readonly generated: Generated;
  /** These apply only while they are on show. */
  readonly finer: Generated;
  readonly showsFiner: boolean;
  readonly pasted: Pasted;
}

/** It outlives the view, so that the same packet can be sent again after a change to the topology. */
const drafts = new Store<Draft>({
  source: 'generated',
  generated: { protocol: 'tcp', size: 1200 },
  finer: {},
  showsFiner: false,
  pasted: { hex: '' },
});

interface FieldsProps<Value> {
  readonly value: Value;
  onChange(value: Value): void;
}

function GeneratedFields({ value, onChange }: FieldsProps<Generated>): VNode {
  return (
    <>
      <Select
        label="Protocol"
        name="protocol"
        options={PROTOCOLS}
        value={value.protocol}
        onChange={(protocol) => onChange({ ...value, protocol })}
      />
      <NumberInput
        label="Payload bytes"
        name="size"
        placeholder="default"
        unit="bytes"
        value={value.size}
        onChange={(size) => onChange({ ...value, size })}
      />
      <Select
        label="IP version"
        name="family"
        options={FAMILIES}
        value={value.family}
        onChange={(family) => onChange({ ...value, family })}
      />
    </>
  );
}

function FinerFields({ value, onChange }: FieldsProps<Generated>): VNode {
  return (
    <div class="form-row">
      {FINER_FIELDS.map(([key, label]) => (
        <NumberInput
          key={key}
          label={label}
          name={key}
          unit={key === 'segmentSize' ? 'bytes' : 'count'}
          placeholder="default"
          value={value[key]}
          onChange={(number) => onChange({ ...value, [key]: number })}
        />
      ))}
      <Checkbox
        label="May be fragmented"
        name="dontFragment"
        value={value.dontFragment === false}
        onChange={(may) => onChange({ ...value, dontFragment: may ? false : undefined })}
      />
    </div>
  );
}

function HexField({ value, onChange }: FieldsProps<Pasted>): VNode {
  const label = 'Packet as hex';
  const { isRefused, remarks } = useField('hex', label);
  return (
    <div class="field wide">
      <textarea
        class="hex-input"
        aria-label={label}
        aria-invalid={isRefused}
        rows={3}
        spellcheck={false}
        placeholder="45 00 00 28 …  Plain hex, a C array, or a dump from tcpdump, tshark, xxd or hexdump. One packet or several"
        value={value.hex}
        onInput={(event) => onChange({ ...value, hex: event.currentTarget.value })}
      />
      {remarks}
    </div>
  );
}

interface ComposerProps {
  readonly testbed: Testbed;
  readonly route: PacketRoute;
  onSend(request: PacketRequest): void;
}

export function Composer({ testbed, route: chosenRoute, onSend }: ComposerProps): VNode {
  const { source, generated, finer, showsFiner, pasted } = useStore(drafts);
  const change = (changes: Partial<Draft>): void => drafts.set({ ...drafts.value, ...changes });
  const isPasted = source === 'pasted';
  const route = isPasted ? chosenRoute : withReceiver(chosenRoute, testbed);
  const send = (): void =>
    onSend({ ...route, ...(isPasted ? pasted : { ...generated, ...(showsFiner && finer) }) });

  return (
    <form class="panel padded stack" aria-label="Packet" onSubmit={submitting(send)}>
      <div class="form-row">
        <Segmented
          label="Source of the packet"
          options={SOURCES}
          value={source}
          onChange={(chosen) => change({ source: chosen })}
        />
        <RouteFields testbed={testbed} route={route} byAddress={isPasted} />
        {isPasted ? (
          <Select
            label="Starts with"
            name="link"
            options={LINKS}
            value={pasted.link}
            onChange={(link) => change({ pasted: { ...pasted, link } })}
          />
        ) : (
          <GeneratedFields value={generated} onChange={(value) => change({ generated: value })} />
        )}
        <button type="submit" class="primary">
          Send
        </button>
        {!isPasted && (
          <button
            type="button"
            class="quiet"
            aria-expanded={showsFiner}
            onClick={() => change({ showsFiner: !showsFiner })}
          >
            {showsFiner ? 'Fewer fields' : 'More fields'}
          </button>
        )}
      </div>
      {isPasted && <HexField value={pasted} onChange={(value) => change({ pasted: value })} />}
      {!isPasted && showsFiner && (
        <FinerFields value={finer} onChange={(value) => change({ finer: value })} />
      )}
    </form>
  );
}
