import type { VNode } from 'preact';
import type { LinkView, SiteView } from '../api/types.ts';
import { Checkbox, NumberInput, optionsOf, Select } from '../ui/controls.tsx';
import { formatScaled } from '../ui/format.ts';
import { SiteName } from '../ui/parts.tsx';
import { type Box, type BoxKind, boxName } from './link-summary.ts';
import { OrderedList } from './ordered-list.tsx';
import type { Patcher } from './use-patch.ts';

const BOX_KINDS: readonly BoxKind[] = ['router', 'bridge', 'nat', 'block-udp'];
const BOXES_WITH_ZERO_PASS: readonly BoxKind[] = ['router', 'bridge'];
const DAMAGE_PLACES = optionsOf<LinkView['corruptAt']>({
  wire: 'on the wire',
  box: 'in a box’s memory',
  sender: 'in the sender’s memory',
});
const REFUSALS = optionsOf<LinkView['zeroPassRefusal']>({ complaint: 'complaint', silence: 'silence' });
const IPV6_HEADERS = optionsOf<LinkView['ipv6Header']>({
  standard: 'standard',
  'router-update': 'router update',
  'hop-copy': 'Hop Copy',
});

const NUMBERS = [
  ['loss', 'Loss, %', 'percent'],
  ['corrupt', 'Corruption, %', 'percent'],
  ['reorder', 'Reordering, %', 'percent'],
  ['delayMs', 'Delay, ms', 'milliseconds'],
  ['queueMs', 'Queue, ms', 'milliseconds'],
  ['mtu', 'MTU, bytes', 'bytes'],
  ['seed', 'Seed', 'count'],
] as const;

/** From the API's value to the one shown. */
const scaleOf = (unit: string): number => (unit === 'percent' ? 100 : 1);

type SettingsProps = { readonly link: LinkView; readonly ends: readonly SiteView[] } & Pick<
  Patcher<LinkView>,
  'apply'
>;

/** Without the noise of binary fractions, which would show 7% as 7.000000000000001. */
const tidy = (value: number): number => Number(value.toPrecision(12));

/** "10M", unless that would round it. */
function formatExactly(value: number): string {
  return Number(value.toPrecision(3)) === value ? formatScaled(value).replace(' ', '') : String(value);
}

function Faults({ link, apply }: SettingsProps): VNode {
  return (
    <section>
      <h3 class="eyebrow">Speed and faults</h3>
      <div class="form-row">
        <NumberInput
          label="Rate, bit/s"
          value={link.rate}
          unit="bitRate"
          placeholder="no limit"
          format={formatExactly}
          onChange={(rate) => apply({ rate: rate ?? null })}
        />
        {NUMBERS.map(([key, label, unit]) => (
          <NumberInput
            key={key}
            label={label}
            value={tidy(link[key] * scaleOf(unit))}
            unit={unit}
            onChange={(value) => apply({ [key]: value === undefined ? null : tidy(value / scaleOf(unit)) })}
          />
        ))}
        <Select
          label="Corruption strikes"
          options={DAMAGE_PLACES}
          value={link.corruptAt}
          onChange={(corruptAt) => apply({ corruptAt })}
        />
      </div>
      <Checkbox
        label="Frames carry a CRC-32"
        value={link.frameCheck}
        onChange={(frameCheck) => apply({ frameCheck })}
      />
    </section>
  );
}

function Locators({ link: { failedLocators }, ends, apply }: SettingsProps): VNode {
  return (
    <section>
      <h3 class="eyebrow">Failed locators</h3>
      <p class="hint">On this link, frames to or from a ticked one vanish.</p>
      {ends.flatMap(({ name, rlocs }) =>
        rlocs.map(({ address }) => (
          <div key={address} class="row">
            <Checkbox
              label={address}
              value={failedLocators.includes(address)}
              onChange={(hasFailed) => {
                const others = failedLocators.filter((each) => each !== address);
                apply({ failedLocators: hasFailed ? [...others, address] : others });
              }}
            />
            <span class="hint">
              <SiteName name={name} />
            </span>
          </div>
        )),
      )}
    </section>
  );
}

function BoxItem({ box, onChange }: { readonly box: Box; onChange(box: Box): void }): VNode {
  const kind = boxName(box);
  const zeroPass = typeof box === 'string' ? false : box.zeroPass;
  const [near, far] = typeof zeroPass === 'boolean' ? [zeroPass, zeroPass] : zeroPass;
  return (
    <>
      <span class="chip warn">{kind}</span>
      {BOXES_WITH_ZERO_PASS.includes(kind) && (
        <fieldset class="row hint box-sides" aria-label={`Zero-pass at the ${kind}`}>
          zero-pass
          <Checkbox
            label="near"
            value={near}
            onChange={(isOn) => onChange({ box: kind, zeroPass: [isOn, far] })}
          />
          <Checkbox
            label="far"
            value={far}
            onChange={(isOn) => onChange({ box: kind, zeroPass: [near, isOn] })}
          />
        </fieldset>
      )}
    </>
  );
}

function Boxes({ link: { via, between }, apply }: SettingsProps): VNode {
  return (
    <section>
      <h3 class="eyebrow">Boxes on the way</h3>
      <p class="hint">
        {via.length === 0 ? (
          'None.'
        ) : (
          <>
            In order, as seen from <SiteName name={between[0]} />.
          </>
        )}
      </p>
      <OrderedList<Box>
        noun="box"
        items={via}
        addable={BOX_KINDS}
        nameOf={boxName}
        show={(box, index) => (
          <BoxItem box={box} onChange={(changed) => apply({ via: via.with(index, changed) })} />
        )}
        onChange={(changed) => apply({ via: changed })}
      />
    </section>
  );
}

function ZeroPass({ link, apply }: SettingsProps): VNode {
  return (
    <section>
      <h3 class="eyebrow">Zero-pass</h3>
      <div class="form-row">
        <Select
          label="Refused by"
          options={REFUSALS}
          value={link.zeroPassRefusal}
          onChange={(zeroPassRefusal) => apply({ zeroPassRefusal })}
        />
        <Select
          label="IPv6 header"
          options={IPV6_HEADERS}
          value={link.ipv6Header}
          onChange={(ipv6Header) => apply({ ipv6Header })}
        />
      </div>
    </section>
  );
}

export function LinkSettings(props: SettingsProps): VNode {
  return (
    <>
      <Faults {...props} />
      <Locators {...props} />
      <Boxes {...props} />
      <ZeroPass {...props} />
    </>
  );
}
