// A link's speed and faults, for both of its directions or for one.

import type { Unit } from '@underpass/topology/quantity';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { locatorName } from '../api/testbed.ts';
import type { DirectionView, LinkView, SiteView } from '../api/types.ts';
import { Checkbox, type Options, optionsOf, Segmented, Select } from '../ui/controls.tsx';
import { formatExactly, tidy } from '../ui/format.ts';
import { NumberInput, NumberListInput } from '../ui/inputs.tsx';
import { SiteName } from '../ui/parts.tsx';
import { useField } from '../ui/refusals.tsx';
import { overridesOf } from './link-summary.ts';
import type { Keys, Settings } from './use-settings.ts';

type NumberKey = {
  [Key in keyof DirectionView]-?: DirectionView[Key] extends number | undefined ? Key : never;
}[keyof DirectionView];

/** The last item is what an empty field stands for, if the setting may be left out. */
const NUMBERS: Readonly<Record<NumberKey, readonly [label: string, unit: Unit, blank?: string]>> = {
  rate: ['Rate, bit/s', 'bitRate', 'no limit'],
  queueMs: ['Queue, ms', 'milliseconds'],
  mtu: ['MTU, bytes', 'bytes'],
  delayMs: ['Delay, ms', 'milliseconds'],
  jitterMs: ['Jitter, ms', 'milliseconds'],
  hiddenMtu: ['Hidden MTU, B', 'bytes', 'none'],
  loss: ['Loss, %', 'percent'],
  lossBurst: ['Burst, frames', 'count', 'none'],
  reorder: ['Reordering, %', 'percent'],
  duplicate: ['Duplicates, %', 'percent'],
  corrupt: ['Corruption, %', 'percent'],
  paths: ['Equal-cost paths', 'count'],
};
const DAMAGE_PLACES = optionsOf<LinkView['corruptAt']>({
  wire: 'on the wire',
  box: 'in a box’s memory',
  sender: 'in the sender’s memory',
});
const INHERITED = 'as both';

interface FaultsProps {
  readonly settings: Settings<LinkView>;
  readonly ends: readonly SiteView[];
}

/** What the fields edit: the link itself, or what one sender overrides. */
interface Target extends FaultsProps {
  readonly own: DirectionView;
  readonly isOneWay: boolean;
  keysOf(key: keyof DirectionView): Keys;
}

function Numbers({ settings: { set, control }, own, isOneWay, keysOf }: Target): VNode {
  const field = (key: NumberKey): VNode => {
    const [label, unit, blank] = NUMBERS[key];
    // The API knows a percentage as a share.
    const scale = unit === 'percent' ? 100 : 1;
    const value = own[key];
    return (
      <NumberInput
        {...control(...keysOf(key))}
        key={key}
        label={label}
        unit={unit}
        placeholder={isOneWay ? INHERITED : blank}
        format={unit === 'bitRate' ? formatExactly : String}
        value={value && tidy(value * scale)}
        onChange={(shown) => set(keysOf(key), shown && tidy(shown / scale))}
      />
    );
  };
  const fields = (...keys: NumberKey[]): VNode[] => keys.map(field);
  return (
    <>
      <div class="field-row">{fields('rate', 'queueMs', 'mtu')}</div>
      <div class="field-row">{fields('delayMs', 'jitterMs', 'hiddenMtu')}</div>
      <div class="field-row">{fields('loss', 'lossBurst', 'reorder')}</div>
      <div class="field-row">
        {fields('duplicate', 'corrupt')}
        <Select<LinkView['corruptAt'] | undefined>
          label="Corruption strikes"
          options={isOneWay ? [[undefined, INHERITED], ...DAMAGE_PLACES] : DAMAGE_PLACES}
          value={own.corruptAt}
          {...control(...keysOf('corruptAt'))}
        />
      </div>
      <div class="field-row">
        {field('paths')}
        <NumberListInput
          {...control(...keysOf('failedPaths'))}
          label="Dead paths, from 0"
          placeholder={isOneWay && !own.failedPaths ? INHERITED : 'none'}
          value={own.failedPaths ?? []}
          onChange={(paths) => set(keysOf('failedPaths'), isOneWay && paths.length === 0 ? undefined : paths)}
        />
      </div>
    </>
  );
}

function Locators({ settings: { value: link, set }, ends, own, keysOf }: Target): VNode {
  const keys = keysOf('failedLocators');
  const { remarks } = useField(keys.join('.'), 'Failed locators');
  const failed = own.failedLocators ?? link.failedLocators;
  const change = (address: string, hasFailed: boolean): unknown =>
    set(keys, [...failed.filter((each) => each !== address), ...(hasFailed ? [address] : [])]);
  return (
    <>
      <p class="hint">Frames to or from a ticked locator vanish.</p>
      {ends.flatMap(({ name, rlocs }) =>
        rlocs.map(locatorName).map((address) => (
          <div key={address} class="row">
            <Checkbox
              label={address}
              value={failed.includes(address)}
              onChange={(isOn) => change(address, isOn)}
            />
            <span class="hint">
              <SiteName name={name} />
            </span>
          </div>
        )),
      )}
      {remarks}
    </>
  );
}

export function LinkFaults({ settings, ends }: FaultsProps): VNode {
  const [sender, setSender] = useState<string>();
  const { value: link, set, control } = settings;
  const isOverriding = (name: string): boolean => Object.keys(overridesOf(link, name)).length > 0;
  const directions: Options<string | undefined> = [
    [undefined, 'Both ways'],
    ...ends.map(({ name }) => [name, `From ${name}${isOverriding(name) ? ' •' : ''}`] as const),
  ];
  const target: Target = {
    settings,
    ends,
    own: sender === undefined ? link : overridesOf(link, sender),
    isOneWay: sender !== undefined,
    keysOf: (key) => (sender === undefined ? [key] : ['from', sender, key]),
  };
  const clear = (name: string): unknown =>
    set(['from', name], undefined, { done: `Cleared the faults from ${name}.`, valueIn: () => target.own });
  return (
    <section>
      <h3 class="eyebrow">Speed and faults</h3>
      <Segmented label="Direction" options={directions} value={sender} onChange={setSender} />
      <Numbers key={sender} {...target} />
      <Locators {...target} />
      {sender === undefined && (
        <div class="form-row">
          <NumberInput label="Seed" value={link.seed} {...control('seed')} />
          <Checkbox label="Frames carry a CRC-32" value={link.frameCheck} {...control('frameCheck')} />
        </div>
      )}
      {sender !== undefined && isOverriding(sender) && (
        <button type="button" onClick={() => clear(sender)}>
          Make this direction like the link
        </button>
      )}
    </section>
  );
}
