// A second implementation of sealed text, which follows docs/contributing/formats.md and shares no code with Sluice.
import { createHash } from 'node:crypto';
import { aessiv } from '@noble/ciphers/aes.js';

const prefix = 'sealed1';
const alphabet = 'abcdefghijklmnopqrstuvwxyz234567';
const kinds = [undefined, 'text', 'bytes', 'number'];
const hasRandom = 4;
const isAddress = 8;
const classes = [70, ...Array.from({ length: 14 }, (_, doublings) => 145 * 2 ** doublings)];

function demand(condition, why) {
  if (!condition) throw new Error(why);
}

function toBase32(bytes) {
  const bits = Array.from(bytes, (byte) => byte.toString(2).padStart(8, '0')).join('');
  return bits.replace(/.{5}/g, (five) => alphabet[parseInt(five, 2)]);
}

function fromBase32(digits) {
  demand(/^[a-z2-7]+$/.test(digits) && digits.length % 8 === 0, 'not base32');
  const bits = digits.replace(/./g, (digit) => alphabet.indexOf(digit).toString(2).padStart(5, '0'));
  return Buffer.from(bits.match(/.{8}/g).map((eight) => parseInt(eight, 2)));
}

function toAddress(text) {
  return `${text.slice(0, 64)}@${text.slice(64).match(/.{1,63}/g).join('.')}.invalid`;
}

// spellNumber returns the one way in which the value of a JSON number is written.
export function spellNumber(text) {
  const parts = /^(-?)(0|[1-9]\d*)(?:\.(\d+))?(?:[eE]([+-]?\d+))?$/.exec(text);
  demand(parts, 'not a number');
  const [, sign, whole, fraction = '', exponent = '0'] = parts;
  const padded = (whole + fraction).replace(/^0+/, '');
  const digits = padded.replace(/0+$/, '');
  if (digits === '') return '0';
  const power = Number(exponent) - fraction.length + padded.length - digits.length;
  const zerosAfterPoint = -power - digits.length;
  if (power > 100 || zerosAfterPoint > 100) return `${sign}${digits}e${power}`;
  if (power >= 0) return sign + digits + '0'.repeat(power);
  if (zerosAfterPoint >= 0) return `${sign}0.${'0'.repeat(zerosAfterPoint)}${digits}`;
  return `${sign}${digits.slice(0, power)}.${digits.slice(power)}`;
}

// readKeyring returns the keys of secrets, by id.
export function readKeyring(text) {
  const keys = new Map();
  for (const [kind, secret, id, , material] of text.split('\n').map((line) => line.split(' '))) {
    if (kind !== 'secret' || material === 'retired') continue;
    const bytes = Buffer.from(material, 'base64url');
    const hash = createHash('sha256').update(`secret ${secret} `).update(bytes).digest();
    demand(toBase32(hash.subarray(0, 5)) === id, 'a key does not match its id');
    keys.set(id, { id, secret, cipher: () => aessiv(bytes, Buffer.from(secret)) });
  }
  return keys;
}

// sealStable returns the text of a stable secret. Value is a Buffer.
export function sealStable(key, kind, value, email) {
  const tag = kinds.indexOf(kind) + (email ? isAddress : 0);
  const plaintext = Buffer.alloc(classes.find((size) => size >= 21 + value.length + 1) - 21);
  plaintext[value.copy(plaintext)] = tag;
  const text = prefix + key.id + toBase32(key.cipher().encrypt(plaintext));
  return email ? toAddress(text) : text;
}

// open returns the kind and the value of a text, or throws.
export function open(keys, secret, text) {
  const email = text.endsWith('.invalid');
  const joined = email ? text.slice(0, -'.invalid'.length).replace(/[@.]/g, '') : text;
  demand(joined.startsWith(prefix) && (!email || (toAddress(joined) === text && text.length <= 254)), 'misspelled');
  const bytes = fromBase32(joined.slice(prefix.length));
  const key = keys.get(toBase32(bytes.subarray(0, 5)));
  demand(key?.secret === secret, 'not a key of the secret');
  const plaintext = Buffer.from(key.cipher().decrypt(bytes.subarray(5)));
  const end = plaintext.findLastIndex((byte) => byte !== 0);
  const tag = plaintext[end];
  const kind = kinds[tag % 4];
  const start = tag & hasRandom ? 12 : 0;
  demand(tag < 16 && kind && end >= start && Boolean(tag & isAddress) === email, 'a wrong tag');
  demand(bytes.length === classes.find((size) => size >= 21 + end + 1), 'a wrong size class');
  const value = plaintext.subarray(start, end);
  demand(kind !== 'number' || spellNumber(value.toString()) === value.toString(), 'a misspelled number');
  return { kind, value };
}
