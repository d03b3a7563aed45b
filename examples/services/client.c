/* Lists the children of an OPC UA server's node with their values, through the gateway's services.
 *
 *   idlc -t ../../idl/dds-opcua_services.idl
 *   cc -I. -o client client.c dds-opcua_services.c -lddsc
 *   ./client SERVER_ID [NAMESPACE STRING_ID]
 */
#include "rpc.h"

enum { OBJECTS_FOLDER = 85, HIERARCHICAL_REFERENCES = 33, VALUE_ATTRIBUTE = 13, ALL_FIELDS = 63 };

/* The gateway's own refusals come as a Bad service_result too, with their cause in words. */
static void expect_good(const UA(ResponseHeader) * header) {
    if (header->service_result >> 31) {
        const char *cause = header->service_diagnostics.additional_info;
        fprintf(stderr, "status %08" PRIx32 ": %s\n", header->service_result, cause ? cause : "");
        exit(1);
    }
}

static void print_value(struct requester *attribute, char *server, UA(NodeId) node) {
    UA(ATTRIBUTE_Attribute_Request) request = {.data._d = UA(ATTRIBUTE_Attribute_read_Hash)};
    request.data._u.read = (UA(ATTRIBUTE_Attribute_read_In)){
        .server_id = server,
        .nodes_to_read = SEQUENCE(UA(ReadValueId), {.node_id = node, .attribute_id = VALUE_ATTRIBUTE}),
    };
    UA(ATTRIBUTE_Attribute_Reply) *reply = requester_call(attribute, &request);
    const UA(ATTRIBUTE_Attribute_read_Out) *out = &reply->data._u.read._u.result;
    expect_good(&out->return_);
    printf(" = ");
    print_variant(out->results._buffer[0].value);
    dds_sample_free(reply, attribute->reply_type, DDS_FREE_ALL);
}

int main(int argc, char **argv) {
    if (argc != 2 && argc != 4) {
        fprintf(stderr, "usage: %s SERVER_ID [NAMESPACE STRING_ID]\n", argv[0]);
        return 2;
    }
    UA(NodeId) parent = NUMERIC_ID(0, OBJECTS_FOLDER);
    if (argc == 4)
        parent = (UA(NodeId))STRING_ID((uint16_t)atoi(argv[2]), argv[3]);

    dds_entity_t participant = check(dds_create_participant(DDS_DOMAIN_DEFAULT, NULL, NULL), "join");
    struct requester view = OPEN(participant, VIEW_View);
    struct requester attribute = OPEN(participant, ATTRIBUTE_Attribute);

    UA(VIEW_BrowseDescription) children = {
        .node_id = parent,
        .browse_direction = UA(VIEW_FORWARD_BROWSE_DIRECTION),
        .reference_type_id = NUMERIC_ID(0, HIERARCHICAL_REFERENCES),
        .include_subtypes = true,
        .result_mask = ALL_FIELDS,
    };
    UA(VIEW_View_Request) request = {.data._d = UA(VIEW_View_browse_Hash)};
    request.data._u.browse = (UA(VIEW_View_browse_In)){
        .server_id = argv[1],
        .nodes_to_browse = SEQUENCE(UA(VIEW_BrowseDescription), children),
    };
    UA(VIEW_View_Reply) *reply = requester_call(&view, &request);
    const UA(VIEW_View_browse_Out) *out = &reply->data._u.browse._u.result;
    expect_good(&out->return_);

    const UA(BrowseResult) *result = &out->results._buffer[0];
    for (uint32_t i = 0; i < result->references._length; i++) {
        const UA(ReferenceDescription) *child = &result->references._buffer[i];
        printf("%s ", child->browse_name.name);
        print_node_id(&child->node_id.parent);
        if (child->node_class == UA(VARIABLE_NODE_CLASS))
            print_value(&attribute, argv[1], child->node_id.parent);
        printf("\n");
    }
    dds_sample_free(reply, view.reply_type, DDS_FREE_ALL);
    dds_delete(participant);
    return 0;
}
