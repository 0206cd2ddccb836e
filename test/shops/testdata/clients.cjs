// Makes one request with each major version of nats.js, with and without an nkey.
const [packageFile, url, seedText] = process.argv.slice(2);
const load = require("node:module").createRequire(packageFile);
const [nats1, nats2, seed] = [load("nats1"), load("nats"), Buffer.from(seedText)];
const key = nats2.nkeys.fromSeed(seed);

function version1(options) {
  return new Promise((resolve, reject) => {
    const client = nats1.connect({ url, reconnect: false, ...options }).on("error", reject);
    client.subscribe("ping", (_, reply) => client.publish(reply, "pong"));
    client.requestOne("ping", "", {}, 30_000, (answer) => {
      client.close();
      resolve(answer);
    });
  });
}

async function version2(options) {
  const client = await nats2.connect({ servers: url, reconnect: false, ...options });
  client.subscribe("ping", { callback: (_, request) => request.respond("pong") });
  const answer = await client.request("ping", "", { timeout: 30_000 });
  await client.close();
  return answer.string();
}

const attempts = {
  "1.x": () => version1({}),
  "1.x with an nkey": () => version1({ nkey: key.getPublicKey(), nonceSigner: (nonce) => Buffer.from(key.sign(nonce)) }),
  "2.x": () => version2({}),
  "2.x with an nkey": () => version2({ authenticator: nats2.nkeyAuthenticator(seed) }),
};

(async () => {
  for (const [name, attempt] of Object.entries(attempts)) console.log(`${name}: ${await attempt().catch(String)}`);
})();
