/* A Cyclone DDS client of every service. Each line of standard input is `SCENARIO SERVER_ID`. It
 * prints what the replies hold, and then `done`. */
#include "rpc.h"

#define OURS(name) STRING_ID(1, name)
#define STANDARD(id) NUMERIC_ID(0, id)
#define EACH(item, sequence)                                                                       \
    for (__auto_type item = (sequence)._buffer;                                                    \
         item < (sequence)._buffer + (sequence)._length; item++)
#define ELEMENT(kind, member, ...)                                                                 \
    { ._d = UA(kind##_TYPE), ._u.member##_value = __VA_ARGS__ }
#define SCALAR(...)                                                                                \
    { .value = SEQUENCE(UA(VariantValue), ELEMENT(__VA_ARGS__)) }
#define BYTES(...) SEQUENCE(uint8_t, __VA_ARGS__)
#define SOME_GUID                                                                                  \
    { 0x01020304, 0x0506, 0x0708, {9, 10, 11, 12, 13, 14, 15, 16} }

#define REQUEST(interface, operation, ...)                                                         \
    (UA(interface##_Request)) {                                                                    \
        .data._d = UA(interface##_##operation##_Hash),                                             \
        .data._u.operation = {.server_id = server, __VA_ARGS__},                                   \
    }
/* Declares `out`, and prints the outcome. Replies are never freed. */
#define RECEIVE(out, interface, operation)                                                         \
    UA(interface##_Reply) *out##_reply = requester_receive(&interface);                            \
    UA(interface##_##operation##_Out) *out = &out##_reply->data._u.operation._u.result;            \
    printf(#operation " %d %08" PRIx32 "\n", out##_reply->header.remoteEx,                         \
           out->return_.service_result)
#define CALL(out, interface, operation, ...)                                                       \
    requester_send(&interface, &REQUEST(interface, operation, __VA_ARGS__));                       \
    RECEIVE(out, interface, operation)

enum { HIERARCHICAL = 33, BROWSE_NAME = 3, VALUE = 13, BASE_EVENT_TYPE = 2041 };
/* 2020-01-01, and a second. */
#define NEW_YEAR INT64_C(132223104000000000)
#define SECOND INT64_C(10000000)

static struct requester VIEW_View, QUERY_Query, ATTRIBUTE_Attribute, METHOD_Method;
static char server[256];

static void show(const char *label, const UA(Variant) * variant) {
    printf("%s ", label);
    print_variant(variant);
    printf("\n");
}

static void show_node(const char *label, const UA(NodeId) * node) {
    printf("%s ", label);
    print_node_id(node);
    printf("\n");
}

static void show_references(const UA(BrowseResult) * result) {
    EACH(it, result->references) {
        printf("reference %s %s class=%d forward=%d ", it->browse_name.name,
               it->display_name.text ? it->display_name.text : "", it->node_class, it->is_forward);
        print_node_id(&it->node_id.parent);
        printf("\n");
    }
}

static void browse(void) {
    UA(VIEW_BrowseDescription) both = {OURS("Cell"), UA(VIEW_BOTH_BROWSE_DIRECTION),
                                       STANDARD(HIERARCHICAL), true, 0, 63};
    CALL(first, VIEW_View, browse, .requested_max_references_per_node = 2,
         .nodes_to_browse = SEQUENCE(UA(VIEW_BrowseDescription), both));
    EACH(result, first->results) {
        show_references(result);
        for (UA(ContinuationPoint) point = result->continuation_point; point._length;) {
            CALL(next, VIEW_View, browse_next,
                 .continution_points = {._length = 1, ._buffer = &point});
            show_references(next->results._buffer);
            point = next->results._buffer->continuation_point;
        }
    }
}

static void paths(void) {
    UA(VIEW_BrowsePath) path = {
        STANDARD(85),
        {SEQUENCE(UA(RelativePathElement), {STANDARD(HIERARCHICAL), false, true, {1, "Cell"}},
                  {STANDARD(HIERARCHICAL), false, true, {1, "Level"}})}};
    CALL(found, VIEW_View, translate_browse_paths_to_node_ids,
         .browse_paths = SEQUENCE(UA(VIEW_BrowsePath), path));
    EACH(target, found->results._buffer->targets) { show_node("target", &target->target_id.parent); }

    CALL(registered, VIEW_View, register_nodes,
         .nodes_to_register = SEQUENCE(UA(NodeId), OURS("Level")));
    UA(NodeId) *alias = registered->registered_node_ids._buffer;
    show_node("registered", alias);
    CALL(gone, VIEW_View, unregister_nodes, .nodes_to_unregister = SEQUENCE(UA(NodeId), *alias));
}

static void values(void) {
    static uint8_t large[200000] = {[199999] = 7};
    UA(Variant) all[] = {
        {.value = SEQUENCE(UA(VariantValue), {UA(BOOLEAN_TYPE), {.bool_value = true}})},
        SCALAR(SBYTE, sbyte, -2),
        SCALAR(BYTE, byte, 203),
        SCALAR(INT16, int16, -4),
        SCALAR(UINT16, uint16, 65005),
        SCALAR(INT32, int32, -6),
        SCALAR(UINT32, uint32, 4000000007),
        SCALAR(INT64, int64, INT64_MIN),
        SCALAR(UINT64, uint64, UINT64_MAX),
        SCALAR(FLOAT, float, 1.5f),
        SCALAR(DOUBLE, double, -2.25),
        SCALAR(STRING, string, "Größe"),
        SCALAR(DATETIME, datetime, NEW_YEAR),
        SCALAR(GUID, guid, SOME_GUID),
        SCALAR(BYTESTRING, bytestring, BYTES(0, 255)),
        SCALAR(XMLELEMENT, xmlelement, "<a/>"),
        SCALAR(NODEID, nodeid, {3, {._d = UA(NODEID_GUID), ._u.guid_id = SOME_GUID}}),
        SCALAR(EXPANDEDNODEID, expandednodeid,
               {{0, {._d = UA(NODEID_OPAQUE), ._u.opaque_id = BYTES(1, 2)}}, "urn:far", 9}),
        SCALAR(STATUSCODE, statuscode, 0x80340000),
        SCALAR(QUALIFIEDNAME, qualifiedname, {4, "Name"}),
        SCALAR(LOCALIZEDTEXT, localizedtext, {"de", "Text"}),
        /* A Range from 0 to 2, and a structure that only its server knows. */
        SCALAR(EXTENSIONOBJECT, extensionobject,
               {STANDARD(886),
                {._d = UA(BYTESTRING_BODY_ENCODING), ._u.bytestring_encoding = BYTES([15] = 0x40)}}),
        SCALAR(EXTENSIONOBJECT, extensionobject,
               {NUMERIC_ID(1, 77),
                {._d = UA(BYTESTRING_BODY_ENCODING), ._u.bytestring_encoding = BYTES(1, 2, 3)}}),
        {SEQUENCE(uint32_t, 2),
         SEQUENCE(UA(VariantValue), ELEMENT(STRING, string, "a"), ELEMENT(STRING, string, ""))},
        {SEQUENCE(uint32_t, 3, 1), SEQUENCE(UA(VariantValue), ELEMENT(INT16, int16, 1),
                                            ELEMENT(INT16, int16, 2), ELEMENT(INT16, int16, 3))},
        {SEQUENCE(uint32_t, 2),
         SEQUENCE(UA(VariantValue), ELEMENT(INT32, int32, 1), ELEMENT(STRING, string, "b"))},
        SCALAR(BYTESTRING, bytestring, {._length = sizeof large, ._buffer = large}),
    };
    enum { COUNT = sizeof all / sizeof *all };
    char names[COUNT][8];
    UA(ATTRIBUTE_WriteValue) writes[COUNT];
    UA(ReadValueId) reads[COUNT + 2] = {
        [COUNT] = {OURS("Level"), BROWSE_NAME, NULL, {0}},
        [COUNT + 1] = {OURS("Nowhere"), VALUE, NULL, {0}},
    };
    for (int i = 0; i < COUNT; i++) {
        snprintf(names[i], sizeof names[i], "Any%d", i);
        writes[i] = (UA(ATTRIBUTE_WriteValue)){OURS(names[i]), VALUE, NULL, {.value = &all[i]}};
        reads[i] = (UA(ReadValueId)){OURS(names[i]), VALUE, NULL, {0}};
        show("sent", &all[i]);
    }
    CALL(written, ATTRIBUTE_Attribute, write, .nodes_to_write = {._length = COUNT, ._buffer = writes});
    EACH(status, written->results) { printf("status %08" PRIx32 "\n", *status); }

    CALL(read, ATTRIBUTE_Attribute, read, .timestamps_to_return = UA(BOTH_TIMESTAMPS_TO_RETURN),
         .nodes_to_read = {._length = COUNT + 2, ._buffer = reads});
    for (int i = 0; i < COUNT; i++)
        show("value", read->results._buffer[i].value);
    show("name", read->results._buffer[COUNT].value);
    printf("missing %08" PRIx32 "\n", *read->results._buffer[COUNT + 1].status);
}

static void call(void) {
    UA(Variant) two = SCALAR(INT32, int32, 2), forty = SCALAR(INT32, int32, 40);
    CALL(out, METHOD_Method, call,
         .methods_to_call = SEQUENCE(UA(METHOD_CallMethodRequest),
                                     {OURS("Cell"), OURS("Add"), SEQUENCE(UA(Variant), two, forty)}));
    EACH(result, out->results) { show("sum", result->output_arguments._buffer); }
}

static void read_history(char *node, UA(ATTRIBUTE_HistoryReadDetails) details) {
    CALL(out, ATTRIBUTE_Attribute, history_read, .history_read_details.parameter_data = details,
         .timestamps_to_return = UA(BOTH_TIMESTAMPS_TO_RETURN),
         .nodes_to_read = SEQUENCE(UA(ATTRIBUTE_HistoryReadValueId), {.node_id = OURS(node)}));
    EACH(result, out->results) {
        show_node("holds", &result->history_data.parent.parameter_type_id);
        EACH(value, result->history_data.parameter_data.data_values) {
            printf("at %" PRId64, value->source_timestamp ? *value->source_timestamp - NEW_YEAR : -1);
            show("", value->value);
        }
    }
}

#define READ(node, kind, member, ...)                                                              \
    read_history(node, (UA(ATTRIBUTE_HistoryReadDetails)){                                         \
                           ._d = UA(ATTRIBUTE_READ_##kind##_HISTORY_READ_DETAILS_KIND),            \
                           ._u.read_##member##_details = {__VA_ARGS__}})
#define UPDATE(kind, member, ...)                                                                  \
    {                                                                                              \
        .parameter_data = {._d = UA(ATTRIBUTE_##kind##_HISTORY_UPDATE_DETAILS_KIND),               \
                           ._u.member##_details = {OURS("Level"), __VA_ARGS__}}                    \
    }
#define INSERT UA(ATTRIBUTE_INSERT_PERFORM_UPDATE_TYPE)
#define MESSAGE                                                                                    \
    { STANDARD(BASE_EVENT_TYPE), SEQUENCE(UA(QualifiedName), {0, "Message"}), VALUE, NULL }

static void history(void) {
    UA(DataValue) early = {.value = &(UA(Variant))SCALAR(DOUBLE, double, 1.5),
                           .source_timestamp = &(UA(DateTime)){NEW_YEAR + SECOND}};
    UA(DataValue) late = {.value = &(UA(Variant))SCALAR(DOUBLE, double, 2.5),
                          .source_timestamp = &(UA(DateTime)){NEW_YEAR + 2 * SECOND}};
    CALL(out, ATTRIBUTE_Attribute, history_update,
         .details = SEQUENCE(UA(ATTRIBUTE_ExtensibleParameterHistoryUpdateDetails),
                             UPDATE(UPDATE_DATA, update_data, INSERT,
                                    SEQUENCE(UA(DataValue), early, late))));
    EACH(result, out->results) {
        printf("updated %08" PRIx32 " %" PRIu32 "\n", result->status_code,
               result->operation_results._length);
    }
    READ("Level", RAW_MODIFIED, raw_modified, false, NEW_YEAR, NEW_YEAR + 9 * SECOND, 0, false);
}

/* The kinds that only the test's own server has. */
static void rare_history(void) {
    UA(EventFilter) filter = {.select_clauses = SEQUENCE(UA(SimpleAttributeOperand), MESSAGE)};
    READ("Recorded", EVENT, event, 5, NEW_YEAR, NEW_YEAR + SECOND, filter);
    READ("Recorded", RAW_MODIFIED, raw_modified, true, NEW_YEAR, NEW_YEAR + SECOND, 6, false);
    READ("Recorded", PROCESSED, processed, NEW_YEAR, NEW_YEAR + SECOND, 7.5,
         SEQUENCE(UA(NodeId), STANDARD(2342)), {true, false, 10, 90, true});
    READ("Recorded", AT_TIME, at_time, SEQUENCE(UA(UtcTime), NEW_YEAR), true);

    /* It has no server timestamp, which asyncua would read ahead of the picoseconds. */
    UA(DataValue) value = {.status = &(UA(StatusCode)){0x40000000},
                           .source_timestamp = &(UA(DateTime)){NEW_YEAR},
                           .source_pico_sec = &(uint16_t){11}};
    UA(ATTRIBUTE_HistoryEventFieldList) event = {SEQUENCE(UA(Variant), SCALAR(STRING, string, "hot"))};
    CALL(out, ATTRIBUTE_Attribute, history_update,
         .details = SEQUENCE(
             UA(ATTRIBUTE_ExtensibleParameterHistoryUpdateDetails),
             UPDATE(UPDATE_STRUCTURE, update_structure_data,
                    UA(ATTRIBUTE_REMOVE_PERFORM_UPDATE_TYPE), SEQUENCE(UA(DataValue), value)),
             UPDATE(UPDATE_EVENT, update_event, INSERT, filter,
                    SEQUENCE(UA(ATTRIBUTE_HistoryEventFieldList), event)),
             UPDATE(DELETE_RAW_MODIFIED, delete_raw_modified, true, NEW_YEAR, NEW_YEAR + SECOND),
             UPDATE(DELETE_AT_TIMES, delete_at_time, SEQUENCE(UA(UtcTime), NEW_YEAR)),
             UPDATE(DELETE_EVENTS, delete_event,
                    {._length = 1, ._buffer = &(UA(ByteString))BYTES('i', 'd')})));
    printf("results %" PRIu32 "\n", out->results._length);
}

#define OPERAND(kind, member, ...)                                                                 \
    { .parameter_data = {._d = UA(kind##_FILTER_OPERAND_KIND), ._u.member##_operand = __VA_ARGS__} }

static void show_data_set(const UA(QueryDataSet) * set) {
    show_node("node", &set->node_id.parent);
    show_node("type", &set->type_definition_node.parent);
    show("values", set->values._buffer);
}

static void query(void) {
    UA(RelativePath) path = {SEQUENCE(UA(RelativePathElement), {STANDARD(47), true, false, {1, "Level"}})};
    UA(QUERY_NodeTypeDescription) type = {
        {.parent = STANDARD(58)}, true, SEQUENCE(UA(QUERY_QueryDataDescription), {path, VALUE, "1:2"})};
    UA(ContentFilterElement) test = {
        UA(IN_LIST_FILTER_OPERATOR),
        SEQUENCE(UA(ExtensibleParameterFilterOperand), OPERAND(ELEMENT, element, {3}),
                 OPERAND(LITERAL, literal, {SCALAR(INT32, int32, 4)}),
                 OPERAND(ATTRIBUTE, attribute, {OURS("Cell"), "it", {{0}}, VALUE, "5"}),
                 OPERAND(SIMPLE_ATTRIBUTE, simple_attribute, MESSAGE))};
    CALL(first, QUERY_Query, query_first, .view = {OURS("View"), NEW_YEAR, 6},
         .node_types = SEQUENCE(UA(QUERY_NodeTypeDescription), type),
         .filter = {SEQUENCE(UA(ContentFilterElement), test)}, .max_datasets_to_return = 1,
         .max_references_to_return = 8);
    show_data_set(first->query_data_sets._buffer);
    const UA(DiagnosticInfo) *info = first->diagnostic_infos._buffer;
    printf("parsed %08" PRIx32 " filter %08" PRIx32 " symbol %" PRId32 " %s %s %s\n",
           first->parsing_results._buffer->data_status_codes._buffer[0],
           first->filter_result.element_results._buffer->operand_status_codes._buffer[0],
           *info->symbolic_id, info->additional_info, info->inner_diagnostic_info->additional_info,
           first->return_.string_table._buffer[0]);
    CALL(next, QUERY_Query, query_next, .continuation_point = first->continuation_point);
    show_data_set(next->query_data_sets._buffer);
    printf("left %" PRIu32 "\n", next->revised_continuation_point._length);
}

/* Sends them all before it takes a reply. */
static void read_at_once(char *node, char *range, int count) {
    for (int i = 0; i < count; i++)
        requester_send(&ATTRIBUTE_Attribute,
                       &REQUEST(ATTRIBUTE_Attribute, read,
                                .nodes_to_read = SEQUENCE(UA(ReadValueId), {OURS(node), VALUE, range, {0}})));
    for (int i = 0; i < count; i++) {
        RECEIVE(out, ATTRIBUTE_Attribute, read);
        if (count == 1 && out->return_.service_diagnostics.additional_info)
            printf("because %s\n", out->return_.service_diagnostics.additional_info);
    }
}

static void read_one(void) { read_at_once("Level", NULL, 1); }
static void read_bad_range(void) { read_at_once("Level", "2:1", 1); }
static void read_never(void) { read_at_once("Never", NULL, 1); }
static void read_held(void) { read_at_once("Held", NULL, 7); }

static void unknown(void) {
    /* The first is for another gateway, and gets no reply. */
    UA(VIEW_View_Request) request = {.header.instanceName = "elsewhere", .data._d = 12345};
    requester_send(&VIEW_View, &request);
    strcpy(request.header.instanceName, server);
    UA(VIEW_View_Reply) *reply = requester_call(&VIEW_View, &request);
    printf("unknown %d related=%d\n", reply->header.remoteEx,
           reply->header.relatedRequestId.sequence_number.low == VIEW_View.last.sequence_number.low);
}

int main(void) {
    setvbuf(stdout, NULL, _IOLBF, 0);
    dds_entity_t participant = check(dds_create_participant(DDS_DOMAIN_DEFAULT, NULL, NULL), "join");
    VIEW_View = OPEN(participant, VIEW_View);
    QUERY_Query = OPEN(participant, QUERY_Query);
    ATTRIBUTE_Attribute = OPEN(participant, ATTRIBUTE_Attribute);
    METHOD_Method = OPEN(participant, METHOD_Method);
    printf("ready\n");

#define SCENARIO(name) {#name, name}
    const struct {
        const char *name;
        void (*run)(void);
    } scenarios[] = {
        SCENARIO(browse),     SCENARIO(paths),          SCENARIO(values),    SCENARIO(call),
        SCENARIO(history),    SCENARIO(rare_history),   SCENARIO(query),     SCENARIO(read_one),
        SCENARIO(read_never), SCENARIO(read_bad_range), SCENARIO(read_held), SCENARIO(unknown),
    };
    for (char name[32]; scanf("%31s %255s", name, server) == 2; printf("done\n"))
        for (size_t i = 0; i < sizeof scenarios / sizeof *scenarios; i++)
            if (strcmp(name, scenarios[i].name) == 0)
                scenarios[i].run();
    return dds_delete(participant) < 0;
}
