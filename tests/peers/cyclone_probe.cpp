// The QoS probe on Cyclone DDS's C API.
#include <dds/dds.h>

#include "idl/probe.h"
#include "probe.hpp"

namespace {

using probe::require;

dds_qos_t *qos_of(const probe::Policies &p) {
    auto span = [&](const char *key) { return p.count(key) ? p.nanos(key) : DDS_INFINITY; };
    dds_qos_t *qos = dds_create_qos();
    bool best_effort = p.is("reliability", "best_effort");
    dds_qset_reliability(qos, best_effort ? DDS_RELIABILITY_BEST_EFFORT : DDS_RELIABILITY_RELIABLE,
                         DDS_SECS(30));
    if (p.is("durability", "transient_local"))
        dds_qset_durability(qos, DDS_DURABILITY_TRANSIENT_LOCAL);
    dds_qset_history(qos, DDS_HISTORY_KEEP_ALL, 1);
    dds_qset_deadline(qos, span("deadline"));
    dds_qset_latency_budget(qos, p.nanos("latency_budget"));
    dds_qset_liveliness(qos,
                        p.is("liveliness", "manual_by_topic") ? DDS_LIVELINESS_MANUAL_BY_TOPIC
                        : p.is("liveliness", "manual_by_participant")
                            ? DDS_LIVELINESS_MANUAL_BY_PARTICIPANT
                            : DDS_LIVELINESS_AUTOMATIC,
                        span("lease_duration"));
    dds_qset_lifespan(qos, span("lifespan"));
    if (p.is("ownership", "exclusive"))
        dds_qset_ownership(qos, DDS_OWNERSHIP_EXCLUSIVE);
    dds_qset_ownership_strength(qos, p.number("ownership_strength"));
    if (p.is("destination_order", "by_source_timestamp"))
        dds_qset_destination_order(qos, DDS_DESTINATIONORDER_BY_SOURCE_TIMESTAMP);
    if (p.count("partition"))
        dds_qset_partition1(qos, p.at("partition").c_str());
    dds_data_representation_id_t representation = p.is("data_representation", "xcdr2") ? 2 : 0;
    dds_qset_data_representation(qos, 1, &representation);
    dds_qset_writer_data_lifecycle(qos, false);
    return qos;
}

struct Endpoint : probe::Endpoint {
    bool writes;
    dds_entity_t entity;

    void change(const std::string &verb, probe::Sample &s, int64_t time) override {
        auto size = static_cast<uint32_t>(s.blob.size());
        Probe data{s.name.data(), s.value, {size, size, s.blob.data(), false}};
        auto call = verb == "write"     ? dds_write_ts
                    : verb == "dispose" ? dds_dispose_ts
                                        : dds_unregister_instance_ts;
        require(call(entity, &data, time) == DDS_RETCODE_OK, verb.c_str());
    }

    void look() override {
        if (writes) {
            dds_offered_incompatible_qos_status_t incompatible;
            dds_get_offered_incompatible_qos_status(entity, &incompatible);
            count("incompatible", incompatible.total_count);
            return count("matched", dds_get_matched_subscriptions(entity, nullptr, 0));
        }
        dds_requested_incompatible_qos_status_t incompatible;
        dds_get_requested_incompatible_qos_status(entity, &incompatible);
        count("incompatible", incompatible.total_count);
        count("matched", dds_get_matched_publications(entity, nullptr, 0));
        dds_liveliness_changed_status_t liveliness;
        dds_get_liveliness_changed_status(entity, &liveliness);
        count("alive", liveliness.alive_count);
        for (;;) {
            void *loan = nullptr;
            dds_sample_info_t info;
            if (dds_take(entity, &loan, &info, 1, 1) != 1)
                return;
            auto *data = static_cast<Probe *>(loan);
            auto handle = std::to_string(info.instance_handle);
            if (uint8_t *blob = data->blob._buffer; info.valid_data)
                sample(handle, {data->name, data->value, {blob, blob + data->blob._length}});
            if (info.instance_state != DDS_IST_ALIVE)
                ended(handle, info.instance_state == DDS_IST_NOT_ALIVE_DISPOSED);
            dds_return_loan(entity, &loan, 1);
        }
    }
};

} // namespace

int main(int argc, char **argv) {
    require(argc == 3, "start without --interface NAME");
    std::string config = std::string("<General><Interfaces><NetworkInterface name=\"") + argv[2] +
                         "\"/></Interfaces></General>"
                         "<Discovery><LeaseDuration>60s</LeaseDuration></Discovery>";
    setenv("CYCLONEDDS_URI", config.c_str(), 1);
    dds_entity_t participant = dds_create_participant(0, nullptr, nullptr);
    probe::serve([&](bool writes, const std::string &name, const probe::Policies &policies) {
        dds_entity_t topic = dds_create_topic(participant, &Probe_desc, name.c_str(), nullptr, nullptr);
        dds_qos_t *qos = qos_of(policies);
        dds_entity_t group = (writes ? dds_create_publisher : dds_create_subscriber)(participant, qos, nullptr);
        auto endpoint = std::make_unique<Endpoint>();
        endpoint->writes = writes;
        endpoint->entity = (writes ? dds_create_writer : dds_create_reader)(group, topic, qos, nullptr);
        require(endpoint->entity > 0, "create an endpoint");
        dds_delete_qos(qos);
        return endpoint;
    });
}
