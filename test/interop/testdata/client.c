// The lab, the ward and the kiosk on the stock C client. Each step prints a line.
// The process is short, so it leaves its objects for the exit to free.
#include <nats/nats.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define WAIT_MS 20000
#define MUST(call) must((call), #call)

static natsConnection *lab, *ward, *kiosk;

static void must(natsStatus status, const char *call) {
    if (status == NATS_OK) return;
    fprintf(stderr, "%s: %s\n", call, natsStatus_GetText(status));
    nats_PrintLastErrorStack(stderr);
    exit(1);
}

static void ignore_error(natsConnection *conn, natsSubscription *sub, natsStatus status, void *closure) {}

// With no reconnecting, each step shows that the connection outlived the refusals before it.
static natsConnection *open_connection(const char *variable) {
    natsOptions *options;
    natsConnection *conn;
    MUST(natsOptions_Create(&options));
    MUST(natsOptions_SetURL(options, getenv(variable)));
    MUST(natsOptions_SetTimeout(options, WAIT_MS));
    MUST(natsOptions_SetAllowReconnect(options, false));
    MUST(natsOptions_SetErrorHandler(options, ignore_error, NULL));
    MUST(natsConnection_Connect(&conn, options));
    return conn;
}

static void show(const char *step, natsMsg *message) {
    const char *code;
    if (natsMsgHeader_Get(message, "Nats-Service-Error-Code", &code) == NATS_OK)
        printf("%s: error %s%s\n", step, code, natsMsg_GetDataLength(message) ? " with a body" : "");
    else
        printf("%s: %s\n", step, natsMsg_GetData(message));
}

// show_failure prints the library's last error from where the sidecar's words start.
static void show_failure(const char *step, natsStatus status) {
    const char *last = nats_GetLastError(NULL), *words = last ? strstr(last, "blocked by") : NULL;
    printf("%s: %s\n", step, words ? words : natsStatus_GetText(status));
}

static natsSubscription *listen_on(natsConnection *conn, const char *subject) {
    natsSubscription *sub;
    MUST(natsConnection_SubscribeSync(&sub, conn, subject));
    MUST(natsConnection_Flush(conn));
    return sub;
}

static void show_next(const char *step, natsSubscription *sub) {
    natsMsg *message;
    MUST(natsSubscription_NextMsg(&message, sub, WAIT_MS));
    show(step, message);
    MUST(natsSubscription_Unsubscribe(sub));
}

static void publish_and_subscribe(void) {
    natsSubscription *charts = listen_on(ward, "results.>"), *screen = listen_on(kiosk, "*.today");
    MUST(natsConnection_PublishString(lab, "results.today", "positive"));
    show_next("ward hears", charts);

    const char *error;
    MUST(natsConnection_PublishString(lab, "news.today", "positive"));
    MUST(natsConnection_Flush(lab));
    natsConnection_GetLastError(lab, &error);
    printf("lab publishes on news: %s\n", error);

    MUST(natsConnection_PublishString(kiosk, "news.today", "open until five"));
    show_next("kiosk hears only", screen);
}

static void detect(natsConnection *conn, natsSubscription *sub, natsMsg *request, void *closure) {
    MUST(natsConnection_PublishString(conn, natsMsg_GetReply(request), "positive"));
    natsMsg_Destroy(request);
}

static void ask(const char *step, natsConnection *conn, const char *subject) {
    natsMsg *reply;
    natsStatus status = natsConnection_RequestString(&reply, conn, subject, "sample", WAIT_MS);
    if (status == NATS_OK)
        show(step, reply);
    else
        printf("%s: %s\n", step, natsStatus_GetText(status));
}

static void requests_and_futures(void) {
    natsSubscription *server;
    MUST(natsConnection_Subscribe(&server, lab, "lab.detect", detect, NULL));
    MUST(natsConnection_Flush(lab));
    ask("kiosk asks the lab", kiosk, "lab.detect");
    ask("ward asks the lab", ward, "lab.detect");

    natsMsg *id;
    char get[256];
    MUST(natsConnection_RequestString(&id, kiosk, "$SLUICE.CALL.lab.detect", "sample", WAIT_MS));
    snprintf(get, sizeof get, "$SLUICE.GET.%s", natsMsg_GetData(id));
    ask("kiosk gets its future", kiosk, get);
    ask("ward gets that future", ward, get);
}

static jsCtx *jetstream(natsConnection *conn) {
    jsOptions options;
    jsCtx *js;
    MUST(jsOptions_Init(&options));
    options.Wait = WAIT_MS;
    MUST(natsConnection_JetStream(&js, conn, &options));
    return js;
}

static void consume(const char *step, natsConnection *conn, const char *filter, const char *durable) {
    natsSubscription *sub;
    natsMsgList batch;
    natsStatus status = js_PullSubscribe(&sub, jetstream(conn), filter, durable, NULL, NULL, NULL);
    if (status != NATS_OK) {
        show_failure(step, status);
        return;
    }
    MUST(natsSubscription_Fetch(&batch, sub, 1, WAIT_MS, NULL));
    MUST(natsMsg_AckSync(batch.Msgs[0], NULL, NULL));
    show(step, batch.Msgs[0]);
}

static void streams(void) {
    jsStreamConfig config;
    MUST(jsStreamConfig_Init(&config));
    config.Name = "CLINIC";
    config.Subjects = (const char *[]){"results.>", "notices.>"};
    config.SubjectsLen = 2;
    MUST(js_AddStream(NULL, jetstream(lab), &config, NULL, NULL));
    MUST(js_Publish(NULL, jetstream(lab), "results.9", "negative", 8, NULL, NULL));
    MUST(js_Publish(NULL, jetstream(kiosk), "notices.door", "use the side door", 17, NULL, NULL));
    consume("kiosk consumes results", kiosk, "results.>", "peek");
    consume("kiosk consumes notices", kiosk, "notices.>", "screen");
    consume("ward consumes results", ward, "results.>", "charts");
}

static void read_record(const char *step, natsConnection *conn) {
    kvStore *records;
    kvEntry *entry;
    MUST(js_KeyValue(&records, jetstream(conn), "records"));
    natsStatus status = kvStore_Get(&entry, records, "ann");
    if (status == NATS_OK)
        printf("%s: %s\n", step, kvEntry_ValueString(entry));
    else
        show_failure(step, status);
}

static void buckets(void) {
    kvConfig config;
    kvStore *records;
    MUST(kvConfig_Init(&config));
    config.Bucket = "records";
    MUST(js_CreateKeyValue(&records, jetstream(lab), &config));
    MUST(kvStore_PutString(NULL, records, "ann", "anaemia"));
    read_record("kiosk reads a record", kiosk);
    read_record("ward reads a record", ward);
}

int main(void) {
    lab = open_connection("LAB_URL");
    ward = open_connection("WARD_URL");
    kiosk = open_connection("KIOSK_URL");
    publish_and_subscribe();
    requests_and_futures();
    streams();
    buckets();
    natsConnection *all[] = {lab, ward, kiosk};
    for (int i = 0; i < 3; i++) {
        MUST(natsConnection_Flush(all[i]));
        natsConnection_Close(all[i]);
    }
    return 0;
}
