// Usage: node check.js KEYRING VECTORS
// Opens each vector, seals the stable ones again, and shows the addresses to two validators.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { isEmail } from 'class-validator';
import { z } from 'zod';
import { open, readKeyring, sealStable, spellNumber } from './sealed.js';

const [keyring, vectors] = process.argv.slice(2).map((file) => readFileSync(file, 'utf8'));
const keys = readKeyring(keyring);
const { opens = [], refused = [] } = JSON.parse(vectors);
let addresses = 0;

for (const { secret, stable, email, kind, value, text } of opens) {
  const want = Buffer.from(kind === 'number' ? spellNumber(value) : value, kind === 'bytes' ? 'hex' : 'utf8');
  assert.deepEqual(open(keys, secret, text), { kind, value: want }, text);
  if (stable) assert.equal(sealStable(keys.get(text.slice(7, 15)), kind, want, email), text);
  if (email) {
    assert.ok(isEmail(text), `class-validator refuses ${text}`);
    assert.equal(z.email().parse(text), text);
    addresses++;
  }
}
for (const { secret, text, why } of refused) {
  assert.throws(() => open(keys, secret, text), undefined, why);
}
console.log(`opened ${opens.length}, refused ${refused.length}, addresses ${addresses}`);
