// Labelled form controls.

import { parseQuantity, quantityForm, type Unit } from '@underpass/topology/quantity';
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
  readonly unit?: Unit;
  readonly placeholder?: string;
  /** How a value is written, if not in plain digits. */
  format?(value: number): string;
}

const ALL = 100;

/** The API judges the range, except of a percentage, which it knows as a share. */
function faultIn(text: string, unit: Unit): string {
  if (text.trim() === '') return '';
  const value = parseQuantity(text, unit);
  if (value === undefined) return `Must be ${quantityForm(unit)}`;
  return unit === 'percent' && (value < 0 || value > ALL) ? `Must be from 0 to ${ALL}%` : '';
}

/**
 * Takes "10k", "1s" or "0,5". It reports on Enter or on leaving the field, so that polling never disturbs typing.
 * Text that it cannot read stays in the field with the reason, and holds up the form.
 */
export function NumberInput({
  label,
  value,
  unit = 'count',
  placeholder,
  format = String,
  onChange,
}: NumberProps): VNode {
  const [draft, setDraft] = useState<string>();
  const [fault, setFault] = useState('');
  const judge = (input: HTMLInputElement): string => {
    input.setCustomValidity(faultIn(input.value, unit));
    return input.validationMessage;
  };
  return (
    <label class="field">
      <span>{label}</span>
      <input
        type="text"
        class="quantity"
        autocomplete="off"
        aria-label={label}
        aria-invalid={fault !== ''}
        placeholder={placeholder}
        value={draft ?? (value === undefined ? '' : format(value))}
        onInput={({ currentTarget }) => {
          setDraft(currentTarget.value);
          if (judge(currentTarget) === '') setFault('');
        }}
        onChange={({ currentTarget }) => {
          setFault(judge(currentTarget));
          if (!currentTarget.validity.valid) return;
          setDraft(undefined);
          onChange(parseQuantity(currentTarget.value, unit));
        }}
      />
      {fault && (
        <small class="bad toned fault" role="alert">
          {fault}
        </small>
      )}
    </label>
  );
}

export function TextInput({
  label,
  value,
  placeholder,
  onChange,
}: ControlProps<string> & { readonly placeholder?: string }): VNode {
  return (
    <label class="field">
      <span>{label}</span>
      <input
        type="text"
        spellcheck={false}
        placeholder={placeholder}
        value={value}
        onInput={(event) => onChange(event.currentTarget.value)}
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
