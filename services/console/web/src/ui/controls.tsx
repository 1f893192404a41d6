// Labelled form controls.

import type { VNode } from 'preact';
import { useState } from 'preact/hooks';

export type Options<Value> = readonly (readonly [value: Value, label: string])[];

interface ControlProps<Value> {
  readonly label: string;
  readonly value: Value;
  onChange(value: Value): void;
}

interface ChoiceProps<Value> extends ControlProps<Value> {
  readonly options: Options<Value>;
}

/** The options of a table of labels, which the compiler holds to the API's own list of values. */
export function optionsOf<Value extends string>(labels: Readonly<Record<Value, string>>): Options<Value> {
  return Object.entries<string>(labels).map(([value, label]) => [value as Value, label]);
}

export function Select<Value>({ label, value, options, onChange }: ChoiceProps<Value>): VNode {
  const choose = (index: number): void => {
    const option = options[index];
    if (option) onChange(option[0]);
  };
  return (
    <label class="field">
      <span>{label}</span>
      <select
        aria-label={label}
        value={options.findIndex(([each]) => each === value)}
        onChange={(event) => choose(event.currentTarget.selectedIndex)}
      >
        {options.map(([each, text], index) => (
          <option key={each} value={index}>
            {text}
          </option>
        ))}
      </select>
    </label>
  );
}

export function Segmented<Value>({ label, value, options, onChange }: ChoiceProps<Value>): VNode {
  return (
    <fieldset class="segmented" aria-label={label}>
      {options.map(([each, text]) => (
        <button key={text} type="button" aria-pressed={each === value} onClick={() => onChange(each)}>
          {text}
        </button>
      ))}
    </fieldset>
  );
}

export function Checkbox({ label, value, onChange }: ControlProps<boolean>): VNode {
  return (
    <label class="check">
      <input type="checkbox" checked={value} onChange={(event) => onChange(event.currentTarget.checked)} />
      {label}
    </label>
  );
}

interface NumberProps extends ControlProps<number | undefined> {
  readonly placeholder?: string;
}

/** Reports on Enter or on leaving the field, so that polling never disturbs typing. The API judges the range. */
export function NumberInput({ label, value, placeholder, onChange }: NumberProps): VNode {
  const [draft, setDraft] = useState<string>();
  return (
    <label class="field">
      <span>{label}</span>
      <input
        type="number"
        step="any"
        placeholder={placeholder}
        value={draft ?? value ?? ''}
        onInput={(event) => setDraft(event.currentTarget.value)}
        onChange={({ currentTarget }) => {
          setDraft(undefined);
          onChange(currentTarget.value === '' ? undefined : currentTarget.valueAsNumber);
        }}
      />
    </label>
  );
}

/** A form's submit handler that keeps the browser from loading a page. */
export function submitting(act: () => void): (event: Event) => void {
  return (event) => {
    event.preventDefault();
    act();
  };
}
