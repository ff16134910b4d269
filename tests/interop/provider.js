// An OpenID-certified provider on loopback. Usage: node provider.js PORT
import { generateKeyPairSync } from "node:crypto";
import Provider from "oidc-provider";

const port = Number(process.argv[2]);
const key = (...args) => generateKeyPairSync(...args).privateKey.export({ format: "jwk" });

const provider = new Provider(`http://127.0.0.1:${port}`, {
  jwks: {
    keys: [key("rsa", { modulusLength: 2048 }), key("ec", { namedCurve: "P-256" }), key("ed25519")],
  },
  clients: [
    {
      client_id: "job",
      client_secret: "job-secret",
      grant_types: ["client_credentials"],
      response_types: [],
      redirect_uris: [],
    },
  ],
  ttl: { ClientCredentials: 600 },
  features: {
    clientCredentials: { enabled: true },
    resourceIndicators: {
      enabled: true,
      // The resource is https://AUDIENCE/ALGORITHM, so that a test can choose both.
      getResourceServerInfo(ctx, resource) {
        const { origin, pathname } = new URL(resource);
        const alg = pathname.slice(1);
        const format = alg ? { accessTokenFormat: "jwt", jwt: { sign: { alg } } } : {};
        return { scope: "read write", audience: origin, ...format };
      },
    },
  },
});
provider.listen(port, "127.0.0.1");
